"""Short names for simulators that were given by their paths."""

import os
from collections.abc import Iterable
from pathlib import Path

from necs.models.storage import MODEL_FILE


def short_names(names: Iterable[str]) -> dict[str, str]:
    """Map each name to the one that headings and legends show. No two of those are equal.

    A path keeps as few of its last parts as tell it from the other names, so that
    `runs/a/model.pt` and `runs/b` become `a` and `b`. A member keeps its ensemble's name, as in
    `a/0`. A name that is no path stays as it is.
    """
    choices = {name: _endings(name) for name in names}

    def is_free(ending: str, name: str) -> bool:
        return all(ending not in theirs for other, theirs in choices.items() if other != name)

    return {
        name: next((ending for ending in endings if is_free(ending, name)), name)
        for name, endings in choices.items()
    }


def _endings(name: str) -> list[str]:
    """Return what a name could be shortened to, the shortest first and the name itself last."""
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (pathlib raises for an unknown user)
    if not os.path.exists(path):  # noqa: PTH110 (and for a name that is too long)
        return [name]
    if path.is_file():
        path = path.parent if path.name == MODEL_FILE else path.with_suffix("")
    parts = path.parts
    endings = (str(Path(*parts[first:])) for first in reversed(range(len(parts))))
    return [*(ending for ending in endings if not ending.isdigit()), name]
