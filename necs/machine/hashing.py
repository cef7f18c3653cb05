"""Hashes that are the same in every process and on every device."""

import hashlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `necs inspect` needs `stable_hash`, and loads no torch
    from torch import Tensor

# The rounds of SplitMix64 (Steele et al. 2014), as signed 64-bit integers.
_ROUNDS = ((30, 0xBF58476D1CE4E5B9 - 2**64), (27, 0x94D049BB133111EB - 2**64), (31, 1))


def stable_hash(*labels: object) -> int:
    """A signed 64-bit number that depends on the text of `labels` alone, on any machine."""
    digest = hashlib.blake2b("\0".join(map(str, labels)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def scramble(bits: "Tensor") -> "Tensor":
    """Map int64 values one-to-one to values that look unrelated."""
    for shift, factor in _ROUNDS:
        # torch shifts the sign in; the mask makes it a logical shift.
        bits = (bits ^ ((bits >> shift) & (2 ** (64 - shift) - 1))) * factor
    return bits
