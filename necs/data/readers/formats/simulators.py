"""Pathfinder's occupant history in JSON, and the pedestrian record of PTV Viswalk."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from necs import limits
from necs.data.readers.cells import Row, labelled
from necs.data.readers.interface import Format, Reading, ReadOptions, signed
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile
from necs.errors import NecsError, as_damage

_PATHFINDER_LABELS = ["id", "time [s]", "x [m]", "y [m]", "z [m]"]
_VISWALK_HEADER = "$PEDESTRIAN:"
_VISWALK_LABELS = {"NO": "id", "SIMSEC": "time [s]", "COORDCENTX": "x [m]", "COORDCENTY": "y [m]"}
_VISWALK_HEIGHT = {"COORDCENTZ": "z [m]"}


def _read_pathfinder(path: Path, name: str, options: ReadOptions) -> Reading:
    with as_damage("Pathfinder JSON file"):
        occupants = json.loads(TextFile(path, options.encoding).read(limits.JSON_LENGTH))
        cells = labelled(
            _PATHFINDER_LABELS, enumerate(_pathfinder_rows(occupants), start=1), options
        )
    return interpret(name, "Pathfinder JSON", cells, options)


def _pathfinder_rows(occupants: dict[str, Any]) -> Iterator[list[str]]:
    for person, history in occupants.items():
        for time, state in history.items() if isinstance(history, dict) else ():
            place = state.get("position") if isinstance(state, dict) else None
            # Somebody who has not yet entered has no position.
            if place and (place.get("x"), place.get("y")) != (None, None):
                yield [person, time, *(str(place.get(axis, "")) for axis in "xyz")]


PATHFINDER = Format(
    "Pathfinder JSON", (), signed(r'(?s)\s*\{\s*"\d+"\s*:\s*\{.*"position"'), _read_pathfinder
)


def _read_viswalk(path: Path, name: str, options: ReadOptions) -> Reading:
    rows = _viswalk_rows(TextFile(path, options.encoding))
    header = next((cells for _, cells in rows if cells[0].startswith(_VISWALK_HEADER)), [])
    header = [label.removeprefix(_VISWALK_HEADER) for label in header]
    if lacking := [label for label in _VISWALK_LABELS if label not in header]:
        raise NecsError(f"it lacks the pedestrian attributes {', '.join(lacking)}; export them too")
    cells = labelled(
        [(_VISWALK_LABELS | _VISWALK_HEIGHT).get(label, label) for label in header], rows, options
    )
    return interpret(name, "Viswalk", replace(cells, decimal_commas=True), options)


def _viswalk_rows(text: TextFile) -> Iterator[Row]:
    for number, line in enumerate(text.lines(), start=1):
        if not line.startswith("*"):
            yield number, line.strip().split(";")


VISWALK = Format("Viswalk", (".pp",), signed(r"\$VISION"), _read_viswalk)
