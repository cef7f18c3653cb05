"""What all commands do: check their config, load data, and claim an output folder."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import field_validator

from necs.core.errors import NecsError
from necs.core.files import atomic
from necs.core.hardware import find_device
from necs.core.settings import Settings
from necs.core.simulator import Simulator
from necs.core.site import Site
from necs.data.dataset import Dataset
from necs.data.sources import dataset_from_config
from necs.models.storage import load_simulator

log = logging.getLogger(__name__)

_CONFIG = "config.yaml"
_HEADER = "# The resolved config of a necs command.\n"
_RESULTS = (
    "model.pt",
    "checkpoints",
    "report.html",
    "trajectories.csv",
    "animation.gif",
    "people.csv",
    "metrics.json",
    "scoreboard.csv",
    "figures",
)


class Job(Settings):
    """The keys that every command has."""

    out: Path
    seed: int
    data: dict[str, Any]
    site: dict[str, Any] | None = None

    @field_validator("out")
    @classmethod
    def _expand_home(cls, out: Path) -> Path:
        return out.expanduser()

    def load_data(self) -> Dataset:
        options = {key: value for key, value in self.data.items() if key != "split"}
        data = dataset_from_config(options, Site.from_dict(self.site) if self.site else None)
        for name, line in data.summary().items():
            log.info("%s: %s", name, line)
        return data

    def check_out(self) -> None:
        """Refuse an output folder that holds earlier results or lies among the inputs."""
        out, source = self.out, self.data.get("path")
        if source and out.resolve().is_relative_to(Path(source).expanduser().resolve()):
            raise NecsError(f"out={out} lies inside data.path; choose a folder outside the data")
        if out.exists() and not out.is_dir():
            raise NecsError(f"out={out} is a file; name a folder")
        taken = [name for name in _RESULTS if (out / name).exists()]
        if (out / _CONFIG).exists() and not (out / _CONFIG).read_bytes().startswith(
            _HEADER.encode()
        ):
            taken.append(_CONFIG)
        if taken:
            raise NecsError(f"{out} already holds {', '.join(taken)}; choose another out=")

    def store(self, config: Mapping[str, Any]) -> None:
        text = yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
        with atomic(self.out / _CONFIG) as partial:
            partial.write_bytes((_HEADER + text).encode())


def open_simulator(name: str, device: str, changes: Mapping[str, Any]) -> Simulator:
    model = load_simulator(name, **changes).to(find_device(device, "device"))
    if model.trained_on:
        log.info("Simulator: %s, trained on %s", name, model.trained_on)
    return model
