"""How a model asks to be trained."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from necs.core.settings import Settings

Share = Annotated[float, Field(ge=0, le=1)]
Decay = Annotated[float, Field(ge=0, lt=1)]


class Recipe(Settings):
    """The `model.training` options; `conf/model/necs.yaml` explains each."""

    epochs: PositiveInt
    time_limit: PositiveFloat | None
    threads: PositiveInt | None
    windows_per_segment: PositiveInt
    batch_size: PositiveInt
    rollout_steps: PositiveInt
    rollout_grows_after: list[NonNegativeFloat]
    feedback: Share
    optimizer: Literal["adam", "adamw"]
    learning_rate: PositiveFloat
    warmup_steps: NonNegativeInt
    cosine_decay: bool
    betas: tuple[Decay, Decay]
    eps: PositiveFloat
    weight_decay: NonNegativeFloat
    clip_norm: PositiveFloat
