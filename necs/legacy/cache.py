"""Entries of the cache that necs 0.1 prepared. They are still opened, so that its runs resume."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)


def is_of_first_release(manifest: Mapping[str, Any]) -> bool:
    """That release judged jumps from row to row, and so stored no window for them."""
    return "jump_window" not in manifest["settings"]["cleaning"]


def warn_of_faults(
    manifest: Mapping[str, Any], settings: Mapping[str, Any], file: Path, entry: Path
) -> None:
    """Say where the `entry` differs from what the `settings` would make of the `file` today."""
    selection = settings["selection"]
    faults = {
        "may have taken jitter for jumps": (
            manifest["counts"]["jumps"] and settings["cleaning"]["jump_window"]
        ),
        "followed the authors neither in who is simulated nor in where windows start": (
            selection["min_advance"] is not None and selection["advance"] != "ends"
        ),
    }
    if any(faults.values()):
        log.warning(
            "Warning: necs 0.1 prepared %s, and %s. It is used as it is, so that runs resume; "
            "remove %s to prepare it anew.",
            file.name,
            ", and ".join(fault for fault, applies in faults.items() if applies),
            entry,
        )
