"""`necs simulate`."""

import logging
from typing import Any

from pydantic import PositiveFloat, PositiveInt

from necs.cli.job import Job, find_device
from necs.core.errors import NecsError
from necs.core.files import atomic
from necs.core.simulation import Leave, replay, simulate
from necs.models.storage import load_simulator

log = logging.getLogger(__name__)


class _Simulate(Job):
    simulator: str | None
    model: dict[str, Any]
    samples: PositiveInt
    leave: Leave
    arrival_radius: PositiveFloat
    animation: bool
    device: str


def run(config: dict[str, Any]) -> None:
    job = _Simulate.parse(config)
    if not job.simulator:
        raise NecsError("simulator= is missing; name a run folder, a model.pt or an analytic model")
    job.check_out()
    simulator = load_simulator(job.simulator, **job.model).to(find_device(job.device))
    if simulator.trained_on:
        log.info("Simulator: %s, trained on %s", job.simulator, simulator.trained_on)
    data = job.load_data()
    segments = data.split(job.data["split"])
    simulator.check(data.site, data.step)
    job.store(config)
    recording = simulate(
        simulator,
        segments,
        samples=job.samples,
        seed=job.seed,
        leave=job.leave,
        arrival_radius=job.arrival_radius,
        progress=True,
    )
    with atomic(job.out / "trajectories.csv") as partial:
        recording.table.round({"x": 5, "y": 5}).to_csv(partial, index=False)
    log.info("Wrote %s", job.out / "trajectories.csv")
    if job.animation:
        from necs.report.animation import write_animation

        panels = {"Recorded": replay(segments), "Simulated": recording}
        write_animation(panels, job.out / "animation.gif")
        log.info("Wrote %s", job.out / "animation.gif")
