"""The normal distributions and the ELBO of a conditional VAE."""

import math
from dataclasses import dataclass

from torch import Tensor

ACTIVE = 0.01  # nats of KL, from which a latent dimension counts as used


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Independent normal distributions, `[N, D]` each.

    Even without its checks, `torch.distributions.Normal` takes about a fifth longer for a step's
    likelihood and KL divergence with their gradients, on a CPU and for 30 to 1,000 people. Its
    sampling would go unused, because every draw comes from `Noise`. A test holds the two equal.
    """

    mean: Tensor
    std: Tensor

    def nll(self, value: Tensor) -> Tensor:
        """Return the negative log density `[N, D]` in nats."""
        deviation = (value - self.mean) / self.std
        return deviation.square() / 2 + self.std.log() + math.log(2 * math.pi) / 2

    def divergence(self, prior: "Gaussian") -> Tensor:
        """Return KL[self ‖ prior], `[N, D]` in nats."""
        ratio, shift = self.std / prior.std, (self.mean - prior.mean) / prior.std
        return (ratio.square() + shift.square() - 1) / 2 - ratio.log()


def negative_elbo(nll: Tensor, kl: Tensor, beta: float, free_bits: float) -> Tensor:
    """Return minus the ELBO, from the mean NLL and the mean KL `[latent]` of a batch."""
    return nll + beta * kl.clamp(min=free_bits).sum()


def annealed(progress: float, share: float) -> float:
    """Return the factor on a weight that rises from 0 to 1 over this `share` of the run."""
    return min(progress / share, 1) if share else 1


def latent_terms(kl: Tensor) -> dict[str, Tensor]:
    """Return what is logged of the mean KL `[latent]`: its sum, and its parts as `kl_0` and on."""
    each = {f"kl_{number}": part for number, part in enumerate(kl.detach())}
    return {"kl": kl.sum(), "active_latents": (kl > ACTIVE).sum(), **each}
