"""The ranges in which a calibration looks for each parameter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Range:
    """Maps a parameter to [0, 1]: on a log scale, unless its range starts at zero."""

    low: float
    high: float

    def value(self, share: Any) -> Any:
        return self.low * (self.high / self.low) ** share if self.low else self.high * share

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def share(self, value: float) -> float:
        value = self.clip(value)
        return math.log(value / self.low, self.high / self.low) if self.low else value / self.high


def values_at(ranges: Mapping[str, Range], shares: Sequence[Any]) -> dict[str, Any]:
    """Return the parameters that lie at the `shares` of their `ranges`."""
    pairs = zip(ranges.items(), shares, strict=True)
    return {name: bounds.value(share) for (name, bounds), share in pairs}
