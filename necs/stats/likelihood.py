"""How probable a model finds the recorded steps."""

from collections.abc import Sequence

import pandas as pd
import torch

from necs.crowd import Noise, Segment, Simulator
from necs.crowd.rollout import loss_terms
from necs.errors import UnsupportedError
from necs.machine.workers import use_threads
from necs.models.protocols import HasLikelihood


@torch.no_grad()
@use_threads(1)
def compute_likelihood(
    simulator: Simulator, segments: Sequence[Segment], *, seed: int = 0
) -> pd.DataFrame:
    """Return the negative log-likelihood of the recorded steps under a learned model.

    Each step is predicted from the recorded past (teacher forcing). For a model with latent
    variables, the value is an upper bound.

    Args:
        simulator: A model that has a likelihood.
        segments: The recorded segments, such as `data.split("test")`.
        seed: The seed of the latent variables' random draws.

    Returns:
        A row for each `segment`, with the number of `steps` scored and their mean `nll` in nats.
    """
    if not isinstance(simulator, HasLikelihood):
        raise UnsupportedError("the model has no likelihood")
    found = []
    for segment in segments:
        tracks = segment.tracks.to(simulator.anchor.device, simulator.anchor.dtype)
        nll = simulator.negative_log_likelihood(loss_terms(simulator, tracks, Noise(seed)))
        found.append((segment.number, len(nll), float(nll.mean())))
    return pd.DataFrame(found, columns=["segment", "steps", "nll"])
