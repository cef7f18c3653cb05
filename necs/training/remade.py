"""Resuming a run on the synthetic platform, whose tracks an earlier necs simulated otherwise."""

import math
from collections.abc import Mapping
from typing import Any

from necs.data.dataset import Dataset, fingerprint, training_spans
from necs.scenarios.platform import SOURCE

_SINCE = 3  # the first format of checkpoints that have seen today's tracks
_ALIKE = 0.1  # share by which the training time may differ, as the filters drop other segments


def is_remade(data: Dataset, checkpoint: Mapping[str, Any]) -> bool:
    """Return whether `data` is today's version of the platform that a checkpoint trained on."""
    model = checkpoint["model"]
    then, now = model["trained_spans"].get(SOURCE), training_spans(data).get(SOURCE)
    return (
        checkpoint["format_version"] < _SINCE
        and checkpoint["run"]["data"] != fingerprint(data)
        and model["step"] == data.step
        and bool(then and now and math.isclose(then[1], now[1], rel_tol=_ALIKE))
    )
