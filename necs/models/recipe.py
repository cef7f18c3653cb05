"""How a model asks to be trained."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from necs.files.settings import Settings, Share
from necs.models.sizes import MOST_THREADS, Steps, Windows

Decay = Annotated[float, Field(ge=0, lt=1)]


class FreeRollouts(Settings):
    weight: NonNegativeFloat
    start: Share
    every: PositiveInt
    batch_size: Windows
    steps: Steps
    damping: Share


class InversionSettings(Settings):
    rounds: NonNegativeInt = 0
    steps: PositiveInt = 40_000
    gain: PositiveFloat = 0.5


class Recipe(Settings):
    """The `model.training` options; `conf/model/necs_energy.yaml` explains each."""

    epochs: PositiveInt
    time_limit: PositiveFloat | None
    threads: Annotated[int, Field(gt=0, le=MOST_THREADS)] | None
    windows_per_segment: Windows | None
    batch_size: Windows
    rollout_steps: Steps
    rollout_grows_after: list[NonNegativeFloat]
    feedback: Share
    free_rollouts: FreeRollouts
    optimizer: Literal["adam", "adamw"]
    learning_rate: PositiveFloat
    warmup_steps: NonNegativeInt
    cosine_decay: bool
    betas: tuple[Decay, Decay]
    eps: PositiveFloat
    weight_decay: NonNegativeFloat
    clip_norm: PositiveFloat
    inversion: InversionSettings = InversionSettings()
    start_between_steps: bool = False
    keep_best: Literal["loss", "rollout_error"] | None = None
    sites_per_batch: PositiveInt = 1
    neutral_share: Share = 0.3
    mirror: bool = False

    shortest_epoch: ClassVar[int] = 1  # steps of the optimiser, however little data there is
    # The share of its length by which a window may be drawn beyond its segment, before it is moved
    # back in. At 0 the first and last steps are seldom seen.
    overhang: ClassVar[float] = 0.0

    def without_inversion(self) -> Self:
        return self.model_copy(update={"inversion": InversionSettings(rounds=0)})


class RolloutCalibration(Settings):
    """The `model.calibration.free_rollouts` options; `conf/model/orca.yaml` explains each."""

    evaluations: NonNegativeInt = 0
    duration: PositiveFloat = 15.0
    walking_time: PositiveFloat = 10_000.0
    parameters: tuple[str, ...] = ()
    guess: dict[str, NonNegativeFloat] = Field(default_factory=dict)


class Calibration(Settings):
    """The `model.calibration` options; `conf/model/straight.yaml` explains each."""

    method: Literal["gradient", "search"]
    evaluations: PositiveInt
    time_limit: PositiveFloat | None
    windows: Windows
    rollout_steps: Annotated[Steps, Field(ge=2)]
    ranges: dict[str, tuple[NonNegativeFloat, NonNegativeFloat] | None]
    free_rollouts: RolloutCalibration = RolloutCalibration()

    @field_validator("ranges")
    @classmethod
    def _in_order(cls, ranges: dict[str, Any]) -> dict[str, Any]:
        for name, bounds in ranges.items():
            if bounds and bounds[0] >= bounds[1]:
                raise ValueError(f"{name} needs [lowest, highest], or null to stay as it is")
        return ranges

    @model_validator(mode="after")
    def _rollouts_have_ranges(self) -> Self:
        for name in (*self.free_rollouts.parameters, *self.free_rollouts.guess):
            if name not in self.ranges:
                raise ValueError(f"free_rollouts has {name}, which needs a range too")
        return self
