"""How probable a model finds the recorded steps."""

from collections.abc import Sequence

import pandas as pd
import torch

from necs.core.errors import UnsupportedError
from necs.core.hardware import use_threads
from necs.core.noise import Noise
from necs.core.rollout import rollout
from necs.core.segment import Segment
from necs.core.simulator import Simulator


@torch.no_grad()
@use_threads(1)
def compute_likelihood(
    simulator: Simulator, segments: Sequence[Segment], *, seed: int = 0
) -> pd.DataFrame:
    """Return `segment, steps, nll`: the mean negative log density in nats of a recorded step.

    Each step is given the recorded past. For a model with latent variables it is an upper bound.
    """
    if not simulator.has_likelihood:
        raise UnsupportedError("the model has no likelihood")
    found = []
    for segment in segments:
        tracks = segment.tracks.to(simulator.anchor.device, simulator.anchor.dtype)
        result = rollout(
            simulator, tracks, Noise(seed), learn=True, teacher_forced=tracks.people.simulated
        )
        nll = result.terms["nll"]
        found.append((segment.number, len(nll), float(nll.mean())))
    return pd.DataFrame(found, columns=["segment", "steps", "nll"])
