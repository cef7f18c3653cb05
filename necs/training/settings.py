"""The `trainer` options, the budget that they give a run, and what changes as it is spent."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import torch
from pydantic import BeforeValidator, PositiveFloat, PositiveInt

from necs.errors import NecsError
from necs.files.settings import Settings, merge, read_preset
from necs.machine.workers import find_device
from necs.models.recipe import Recipe
from necs.training.launchers import Rank, launched_rank

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
# Share of the time limit before the clock counts. A run that fits its limit is then steered by
# steps alone, even if it starts slowly, and so repeats exactly.
_GRACE = 0.05
_INVERSION = 0.2  # share of the time limit that is kept for the rounds of inversion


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


@dataclass(frozen=True)
class Budget:
    steps: int
    seconds: float | None
    reserved: float = 0.0  # share of the seconds that a later stage gets

    @classmethod
    def plan(
        cls, epochs: int, time_limit: float | None, trainer: TrainerSettings, steps_per_epoch: int
    ) -> Self:
        """Take the trainer's limits. A recipe's `time_limit` guards only its own `epochs`."""
        whole = trainer.max_epochs and trainer.max_epochs * steps_per_epoch
        if asked := [steps for steps in (whole, trainer.max_steps) if steps]:
            return cls(min(asked), trainer.max_time)
        return cls(epochs * steps_per_epoch, trainer.max_time or time_limit)

    def progress(self, steps: int, seconds: float) -> float:
        """Return the share spent, from 0 to 1, of whichever limit is nearer."""
        spent = seconds / (self.seconds * (1 - self.reserved)) if self.seconds else 0
        return min(1.0, max(steps / self.steps, (spent - _GRACE) / (1 - _GRACE)))

    def with_inversion(self, recipe: Recipe, steps_per_epoch: int) -> tuple[Self, Self | None]:
        """Return the budgets of the gradient steps and of the rounds that follow, if any do.

        A run of fewer steps than the recipe's gets fewer rounds, by the square root, as a round
        does as much for a model that has had half of its training.
        """
        share = min(1, self.steps / (recipe.epochs * steps_per_epoch))
        if not (rounds := math.ceil(recipe.inversion.rounds * math.sqrt(share))):
            return self, None
        return replace(self, reserved=_INVERSION), type(self)(rounds, self.seconds)

    def after(self, seconds: float) -> Self:
        """Return the budget of the rounds, once the gradient steps have taken `seconds`."""
        left = self.seconds and max(self.seconds - seconds, _INVERSION * self.seconds)
        return replace(self, seconds=left)


def learning_rate(recipe: Recipe, step: int, progress: float) -> float:
    warmup = min(1, (step + 1) / max(recipe.warmup_steps, 1))
    decay = (1 + math.cos(math.pi * progress)) / 2 if recipe.cosine_decay else 1
    return recipe.learning_rate * warmup * decay


def rollout_steps(recipe: Recipe, progress: float) -> int:
    """Return the curriculum's length. Its epochs stretch or shrink with the budget."""
    epoch = progress * recipe.epochs + 1e-9
    return recipe.rollout_steps + sum(epoch >= mark for mark in recipe.rollout_grows_after)
