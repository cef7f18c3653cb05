"""Hashes that are the same in every process."""

import hashlib


def stable_hash(*labels: object) -> int:
    """A signed 64-bit number that depends on the text of `labels` alone, on any machine."""
    digest = hashlib.blake2b("\0".join(map(str, labels)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)
