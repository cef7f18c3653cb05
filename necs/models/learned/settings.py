"""The options of the learned model; `conf/model/necs.yaml` explains each."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from necs.files.settings import Settings, Share, SourceName
from necs.models.provenance import require_source
from necs.models.recipe import FreeRollouts, Recipe
from necs.models.sizes import MOST_FEATURES, MOST_THREADS, Features, Steps, Windows


class Loss(Settings):
    beta: NonNegativeFloat
    anneal: Share
    free_bits: NonNegativeFloat


class Rollouts(Settings):
    weight: NonNegativeFloat


class _Recipe(Recipe):
    overhang: ClassVar[float] = 0.5  # an experiment's first steps show how people set off


class _FreshRecipe(_Recipe):
    # An untrained network needs about a thousand steps, and the rollouts a few hundred of those.
    shortest_epoch: ClassVar[int] = 21


class Training(Settings):
    epochs: PositiveInt
    time_limit: PositiveFloat | None
    threads: Annotated[int, Field(gt=0, le=MOST_THREADS)] | None
    batch_size: Windows
    rollout_steps: Steps
    learning_rate: PositiveFloat
    weight_decay: NonNegativeFloat
    free_rollouts: Rollouts

    def recipe(self, fine_tunes: bool) -> Recipe:
        """Return these choices with the constants of the method."""
        rollouts = FreeRollouts(
            weight=self.free_rollouts.weight,
            start=0.0 if fine_tunes else 0.5,
            every=3,
            batch_size=2,
            steps=12,
            damping=0.3,
        )
        chosen: dict[str, Any] = dict(self) | {"free_rollouts": rollouts}
        return (_Recipe if fine_tunes else _FreshRecipe)(
            **chosen,
            windows_per_segment=None,
            rollout_grows_after=[],
            feedback=0.0,
            optimizer="adamw",
            warmup_steps=30,
            cosine_decay=True,
            betas=(0.9, 0.98),
            eps=1e-8,
            clip_norm=1.0,
            neutral_share=0.0,  # the model leaves its site out by itself
        )


class LearnedSettings(Settings):
    position_inputs: bool
    source: str | None
    sources: tuple[SourceName, ...] = ()  # of its training data; each has a learned vector
    radius: PositiveFloat
    width: Annotated[int, Field(ge=2, le=MOST_FEATURES)]
    message_width: Features
    latent: Features
    memory: Literal["embedding", "none"]
    edge_correction: bool
    temperature: NonNegativeFloat
    jam_rules: bool
    loss: Loss
    training: Training

    @model_validator(mode="after")
    def _knows_its_source(self) -> Self:
        require_source(self.source, self.sources)
        return self
