"""The `trainer` options."""

import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import torch
from pydantic import BeforeValidator, PositiveFloat, PositiveInt

from necs.errors import NecsError
from necs.files.settings import Settings, merge, read_preset
from necs.machine.workers import find_device
from necs.training.launchers import Rank, launched_rank

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _to_seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(r"(\d+\.?\d*) *(s|min|m|h|d)?", value):
        return float(match[1]) * _SECONDS[match[2] or "s"]
    if re.fullmatch(r"\d+(:\d+){2,3}", value):
        parts = zip(reversed(value.split(":")), (1, 60, 3600, 86400), strict=False)
        return sum(int(part) * seconds for part, seconds in parts)
    raise ValueError("write seconds, or 90s, 10m, 2h, HH:MM:SS or DD:HH:MM:SS")


Duration = Annotated[PositiveFloat, BeforeValidator(_to_seconds)]  # s


class TrainerSettings(Settings):
    """`conf/trainer/cpu.yaml` explains each."""

    accelerator: str
    devices: PositiveInt
    max_epochs: PositiveInt | None
    max_steps: PositiveInt | None
    max_time: Duration | None
    checkpoint_interval: Duration
    validations: PositiveInt
    progress_bar: bool
    join_timeout: Duration = 40.0

    @classmethod
    def with_defaults(cls, changes: Mapping[str, Any]) -> Self:
        return cls.parse(merge(read_preset("trainer", "cpu"), changes), "trainer")

    @property
    def launched(self) -> Rank | None:
        """The rank of this process, if `torchrun` or `srun` started it as one of the run's."""
        return launched_rank(self.devices)

    @property
    def writes_outputs(self) -> bool:
        return self.launched is None or self.launched.number == 0

    def device(self) -> torch.device:
        """Return the first of this machine's devices, having checked that there are enough."""
        first = find_device(self.accelerator, "trainer.accelerator")
        count = self.launched.on_machine if self.launched else self.devices
        if first.type not in ("cpu", "cuda", "mps"):
            raise NecsError(f"trainer.accelerator={self.accelerator} is not cpu, cuda or mps")
        if first.type == "mps" and count > 1:
            raise NecsError("trainer.accelerator=mps runs in one process; set trainer.devices=1")
        if first.type == "cuda":
            if first.index + count > (present := torch.cuda.device_count()):
                raise NecsError(
                    f"{count} processes from {first} on need more than the {present} GPU(s) that "
                    "this one can see; lower trainer.devices"
                )
        elif not self.launched and count > (most := max(8, os.cpu_count() or 1)):
            raise NecsError(f"trainer.devices={count} is over the {most} that this machine can run")
        return first
