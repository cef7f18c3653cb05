"""Random draws that belong to a person, not to a place in a batch."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from necs.machine.hashing import scramble, stable_hash

# The increment of SplitMix64 (Steele et al. 2014), as a signed 64-bit integer.
_GOLDEN = 0x9E3779B97F4A7C15 - 2**64
_BITS = 23  # so that float32 holds each draw exactly, clear of 0 and 1


@dataclass(frozen=True)
class Noise:
    """A random generator without state, whose draws follow from the seed and a person's key.

    Neither the order of people, nor who else is in the batch, nor the device changes anyone's
    draws, and a resumed run needs only its seed. Asking twice gives the same numbers, so call
    `fork` for each separate use.

    Attributes:
        seed: Any integer.
    """

    seed: int

    def fork(self, *labels: object) -> "Noise":
        """Return an independent generator for one use.

        Args:
            *labels: Names or numbers for that use. The same labels give the same generator.

        Returns:
            A generator whose seed follows from this one's and the labels.
        """
        return Noise(stable_hash(self.seed, *labels))

    def uniform(self, key: Tensor, size: int) -> Tensor:
        """Draw numbers that are uniform between 0 and 1, exclusive.

        Args:
            key: `[N]` int64, such as `crowd.key`.
            size: The number of draws for each key.

        Returns:
            `[N, size]` float32.
        """
        stream = scramble(key ^ stable_hash(self.seed))
        counter = torch.arange(1, size + 1, device=key.device) * _GOLDEN
        bits = scramble(stream[:, None] + counter) & (2**_BITS - 1)
        return (bits.float() + 0.5) / 2**_BITS

    def normal(self, key: Tensor, size: int) -> Tensor:
        """Draw numbers from the standard normal distribution.

        Args:
            key: `[N]` int64, such as `crowd.key`.
            size: The number of draws for each key.

        Returns:
            `[N, size]` float32.
        """
        return math.sqrt(2) * torch.erfinv(2 * self.uniform(key, size) - 1)
