"""The validation figure that every kind of training logs."""

from collections.abc import Sequence

import torch

from necs.core.noise import Noise
from necs.core.rollout import rollout
from necs.core.segment import Segment, Tracks, evenly
from necs.core.simulator import Simulator
from necs.core.vectors import length

_SEGMENTS = 8


@torch.no_grad()
def rollout_error(simulator: Simulator, segments: Sequence[Segment]) -> float:
    """Return the mean position error in m over a few whole segments, leaving as recorded."""
    spread = evenly(segments, _SEGMENTS)
    tracks = Tracks.join([segment.tracks for segment in spread]).to(simulator.anchor.device)
    position = rollout(simulator, tracks, Noise(0).fork("validation")).position
    error = length(tracks.people.site.shortest(position - tracks.position))
    return float(error[1:][tracks.learnable()].mean())
