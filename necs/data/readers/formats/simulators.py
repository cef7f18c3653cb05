"""The output of other simulators.

These are Pathfinder's occupant history in JSON, the pedestrian record of PTV Viswalk, and SUMO's
floating car data (`--fcd-output`), of which the people on foot are kept.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.parsers import expat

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
_SUMO_ATTRIBUTES = ("id", "x", "y", "z", "edge")
_SUMO_IN_DEGREES = (
    r'<fcd-output.geo value="(true|1)"'  # among the options that SUMO lists at the top
)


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


def _read_sumo(path: Path, name: str, options: ReadOptions) -> Reading:
    text = TextFile(path, options.encoding)
    degrees = options.unit == "deg" or re.search(_SUMO_IN_DEGREES, text.start())
    axes = ["longitude", "latitude"] if degrees else ["x [m]", "y [m]"]
    with as_damage("SUMO file"):
        labels = ["time [s]", "class", "id", *axes, "z [m]", "edge"]
        cells = labelled(labels, _sumo_rows(text), options, usual="class=person")
    return interpret(name, "SUMO floating car data", cells, options)


def _sumo_rows(text: TextFile) -> Iterator[Row]:
    timestep = _Timestep()
    for block in text.blocks():
        timestep.parser.Parse(block)
        yield from timestep.finished
        timestep.finished.clear()
    timestep.parser.Parse("", True)
    yield from timestep.finished


class _Timestep:
    """Turns the elements of each timestep into rows, which are numbered by their line."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._open, self._close
        self.parser.EntityDeclHandler = self._refuse_entity
        self.finished: list[Row] = []
        self._members: list[tuple[int, str, dict[str, str]]] = []
        self._time, self._row = "", 0

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "timestep":
            self._time = attributes.get("time", "")
        elif tag in ("person", "vehicle", "container"):
            self._row = max(self._row + 1, self.parser.CurrentLineNumber)
            self._members.append((self._row, tag, attributes))

    def _close(self, tag: str) -> None:
        if tag != "timestep":
            return
        # SUMO lists a passenger as a person, at the very position of the vehicle.
        seats = {(a.get("x"), a.get("y")) for _, kind, a in self._members if kind == "vehicle"}
        for row, kind, own in self._members:
            if kind == "person" and (own.get("vehicle") or (own.get("x"), own.get("y")) in seats):
                kind = "passenger"
            self.finished.append(
                (row, [self._time, kind, *(own.get(a, "") for a in _SUMO_ATTRIBUTES)])
            )
        self._members.clear()

    def _refuse_entity(self, *_: object) -> None:
        raise NecsError("it declares XML entities, which SUMO never does; they could fill memory")


SUMO = Format("SUMO FCD", (), signed(r"(?s)\s*<.*?(?<=<)fcd-export"), _read_sumo)
