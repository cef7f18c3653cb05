"""Pathfinder's occupant history in JSON: occupant, then time, then position."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from necs.data.readers import limits
from necs.data.readers.cells import labelled
from necs.data.readers.interface import Format, Reading, ReadOptions, as_damage, signed
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile

_LABELS = ["id", "time [s]", "x [m]", "y [m]", "z [m]"]


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    with as_damage("Pathfinder JSON file"):
        occupants = json.loads(TextFile(path, options.encoding).read(limits.JSON_LENGTH))
        cells = labelled(_LABELS, enumerate(_records(occupants), start=1), options)
    return interpret(name, "Pathfinder JSON", cells, options)


def _records(occupants: dict[str, Any]) -> Iterator[list[str]]:
    for person, history in occupants.items():
        for time, state in history.items() if isinstance(history, dict) else ():
            place = state.get("position") if isinstance(state, dict) else None
            # Somebody who has not yet entered has no position.
            if place and (place.get("x"), place.get("y")) != (None, None):
                yield [person, time, *(str(place.get(axis, "")) for axis in "xyz")]


FORMAT = Format("Pathfinder JSON", (), signed(r'(?s)\s*\{\s*"\d+"\s*:\s*\{.*"position"'), _read)
