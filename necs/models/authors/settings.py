"""The options of `model=paper` and `model=necs_energy`; their files in `conf/model` say more."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from necs.files.settings import Settings, Share, SourceName
from necs.models.provenance import require_source
from necs.models.sizes import MOST_EXIT_NODES, MOST_FEATURES, MOST_PROPOSALS, Depth, Features
from necs.models.trainable import TrainableSettings


class Layers(Settings):
    embedding: Annotated[Depth, Field(gt=0)]
    prior: Depth
    posterior: Depth
    decoder: Depth


class Loss(Settings):
    beta: NonNegativeFloat
    anneal: Share
    free_bits: NonNegativeFloat
    relative_position: NonNegativeFloat
    position_anneal: Share | None = None


class NeuralSettings(TrainableSettings):
    model_config = ConfigDict(extra="forbid")

    frame: Literal["walker", "world"]
    position_inputs: bool
    route_inputs: bool = True
    relaxation: PositiveFloat | None = None
    radius: PositiveFloat
    messages_to_context: bool
    exit_nodes: Annotated[int, Field(ge=0, le=MOST_EXIT_NODES)]
    geometry_nodes: bool
    global_nodes: bool
    width: Features
    message_width: Features
    latent: Features
    layers: Layers
    memory: Literal["embedding", "decoder", "none"]
    edge_correction: bool
    contact_correction: bool
    pair_force: bool = False
    edge_head_width: Annotated[int, Field(ge=0, le=MOST_FEATURES)]
    shared_noise: bool
    position_noise: bool
    proposals: Annotated[int, Field(gt=0, le=MOST_PROPOSALS)] = 1
    reach: Annotated[float, Field(ge=0.4, le=10)] | None = None
    strangers_attract: bool = True
    fit_spread: bool = False
    likely_companions: Annotated[float, Field(gt=0, lt=1)] = 0.2
    lasting_pace: bool = False
    pace_reads_crowding: bool = False
    pace_spread: NonNegativeFloat = 0.5
    sources: tuple[SourceName, ...] = ()  # of its training data; each has a learned vector
    source: str | None = None  # whose vector to take in place of the crowd's own
    met_walls: bool = False  # whether an earlier training did, on a site other than its own
    temperature: NonNegativeFloat
    short_range_force: bool
    loss: Loss

    @property
    def has_virtual_nodes(self) -> bool:
        return bool(self.exit_nodes or self.geometry_nodes or self.global_nodes)

    @model_validator(mode="after")
    def _can_see(self) -> Self:
        if self.frame == "world" and not self.position_inputs:
            raise ValueError("frame=world needs position_inputs=true; it has no other geometry")
        if self.frame == "world" and self.relaxation is not None:
            raise ValueError("relaxation needs frame=walker, which knows the way to go")
        if self.training.mirror and (self.position_inputs or self.has_virtual_nodes):
            raise ValueError(
                "training.mirror needs position_inputs=false and no virtual nodes; to keep those, "
                "give model.training.mirror=false"
            )
        if self.proposals > 1 and self.proposals % 4:
            raise ValueError("proposals must be 1 or a multiple of 4, as they are mirrored twice")
        require_source(self.source, self.sources)
        return self
