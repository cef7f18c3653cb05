"""SUMO's floating car data (`--fcd-output`), of which the people on foot are kept."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

from necs.data.readers.cells import Row, labelled
from necs.data.readers.interface import Format, Reading, ReadOptions, as_damage, signed
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile
from necs.errors import NecsError

_ATTRIBUTES = ("id", "x", "y", "z", "edge")
_IN_DEGREES = r'<fcd-output.geo value="(true|1)"'  # among the options that SUMO lists at the top


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    text = TextFile(path, options.encoding)
    degrees = options.unit == "deg" or re.search(_IN_DEGREES, text.start())
    axes = ["longitude", "latitude"] if degrees else ["x [m]", "y [m]"]
    with as_damage("SUMO file"):
        labels = ["time [s]", "class", "id", *axes, "z [m]", "edge"]
        cells = labelled(labels, _rows(text), options, usual="class=person")
    return interpret(name, "SUMO floating car data", cells, options)


def _rows(text: TextFile) -> Iterator[Row]:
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
            self.finished.append((row, [self._time, kind, *(own.get(a, "") for a in _ATTRIBUTES)]))
        self._members.clear()

    def _refuse_entity(self, *_: object) -> None:
        raise NecsError("it declares XML entities, which SUMO never does; they could fill memory")


FORMAT = Format("SUMO FCD", (), signed(r"(?s)\s*<.*?(?<=<)fcd-export"), _read)
