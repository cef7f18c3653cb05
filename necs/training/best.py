"""The weights that did best on validation."""

import logging
from collections.abc import Mapping
from typing import Any

from torch import nn

log = logging.getLogger(__name__)


class BestWeights:
    """Remembers a model's weights at the lowest value of a validation `metric`, if one is named."""

    def __init__(self, model: nn.Module, metric: str | None) -> None:
        self.model, self.metric = model, metric
        self.kept: dict[str, Any] = {}  # plain containers, as it goes into checkpoints

    def offer(self, row: Mapping[str, float]) -> None:
        """Look at a row of the log. The untrained weights of step 0 are never kept."""
        value = row.get(f"val/{self.metric}")
        if value is not None and row["step"] and (not self.kept or value < self.kept["value"]):
            state = {name: x.to("cpu", copy=True) for name, x in self.model.state_dict().items()}
            self.kept = {"step": row["step"], "value": value, "state": state}

    def restore(self) -> None:
        if self.kept:
            self.model.load_state_dict(self.kept["state"])
            log.info(
                "Keeping the weights of step %d, whose validation %s of %.3g is the lowest.",
                self.kept["step"],
                self.metric,
                self.kept["value"],
            )
