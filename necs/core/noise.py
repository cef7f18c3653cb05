"""Random draws that belong to a person, not to a place in a batch."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from necs.core.hashing import stable_hash

# The constants of SplitMix64 (Steele, Lea and Flood 2014), as signed 64-bit integers.
_GOLDEN = 0x9E3779B97F4A7C15 - 2**64
_ROUNDS = ((30, 0xBF58476D1CE4E5B9 - 2**64), (27, 0x94D049BB133111EB - 2**64), (31, 1))
_BITS = 23  # so that float32 holds each draw exactly, clear of 0 and 1


def scramble(bits: Tensor) -> Tensor:
    """Map int64 values one-to-one to values that look unrelated."""
    for shift, factor in _ROUNDS:
        # torch shifts the sign in; the mask makes it a logical shift.
        bits = (bits ^ ((bits >> shift) & (2 ** (64 - shift) - 1))) * factor
    return bits


@dataclass(frozen=True)
class Noise:
    """A generator without state: a draw is a function of the seed and the person's key.

    So neither the order of people, nor who else is in the batch, nor the device changes anyone's
    draws, and a resumed run needs only its seed. Asking twice gives the same numbers: `fork` for
    each separate use.
    """

    seed: int

    def fork(self, *labels: object) -> "Noise":
        return Noise(stable_hash(self.seed, *labels))

    def uniform(self, key: Tensor, size: int) -> Tensor:
        """Return float32 draws `[N, size]` in (0, 1) for the keys `[N]`."""
        stream = scramble(key ^ stable_hash(self.seed))
        counter = torch.arange(1, size + 1, device=key.device) * _GOLDEN
        bits = scramble(stream[:, None] + counter) & (2**_BITS - 1)
        return (bits.float() + 0.5) / 2**_BITS

    def normal(self, key: Tensor, size: int) -> Tensor:
        """Return standard normal float32 draws `[N, size]` for the keys `[N]`."""
        return math.sqrt(2) * torch.erfinv(2 * self.uniform(key, size) - 1)
