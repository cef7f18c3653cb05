"""What the commands that roll simulators out share. Unlike `job`, this loads torch."""

import logging
from collections.abc import Mapping
from typing import Any

from pydantic import PositiveFloat

from necs.cli.job import DataJob
from necs.crowd.simulator import Simulator
from necs.limits import Repeats
from necs.machine.workers import find_device
from necs.models.storage import load_simulator
from necs.scenarios.recorded import Leave

log = logging.getLogger(__name__)


class RolloutJob(DataJob):
    """The keys of the commands that roll simulators out."""

    samples: Repeats
    leave: Leave
    arrival_radius: PositiveFloat
    device: str


def open_simulator(name: str, device: str, changes: Mapping[str, Any]) -> Simulator:
    model = load_simulator(name, **changes).to(find_device(device, "device"))
    if model.trained_on:
        log.info("Simulator: %s, trained on %s", name, model.trained_on)
    return model
