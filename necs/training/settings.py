"""The `trainer` options."""

import re
from typing import Any

from pydantic import PositiveFloat, PositiveInt, field_validator

from necs.core.settings import Settings

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class TrainerSettings(Settings):
    """`conf/trainer/cpu.yaml` explains each."""

    accelerator: str
    devices: PositiveInt
    max_epochs: PositiveInt | None
    max_steps: PositiveInt | None
    max_time: PositiveFloat | None
    checkpoint_interval: PositiveFloat
    validations: PositiveInt
    progress_bar: bool

    @field_validator("max_time", "checkpoint_interval", mode="before")
    @classmethod
    def _to_seconds(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if match := re.fullmatch(r"(\d+\.?\d*) *(s|min|m|h|d)?", value):
            return float(match[1]) * _SECONDS[match[2] or "s"]
        if re.fullmatch(r"\d+(:\d+){2,3}", value):
            parts = zip(reversed(value.split(":")), (1, 60, 3600, 86400), strict=False)
            return sum(int(part) * seconds for part, seconds in parts)
        raise ValueError("write seconds, or 90s, 10m, 2h, HH:MM:SS or DD:HH:MM:SS")
