"""The pedestrian record of PTV Viswalk."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from necs.data.readers.cells import Row, labelled
from necs.data.readers.interface import Format, Reading, ReadOptions, signed
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile
from necs.errors import NecsError

_HEADER = "$PEDESTRIAN:"
_LABELS = {"NO": "id", "SIMSEC": "time [s]", "COORDCENTX": "x [m]", "COORDCENTY": "y [m]"}
_HEIGHT = {"COORDCENTZ": "z [m]"}


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    rows = _rows(TextFile(path, options.encoding))
    header = next((cells for _, cells in rows if cells[0].startswith(_HEADER)), [])
    header = [label.removeprefix(_HEADER) for label in header]
    if lacking := [label for label in _LABELS if label not in header]:
        raise NecsError(f"it lacks the pedestrian attributes {', '.join(lacking)}; export them too")
    cells = labelled([(_LABELS | _HEIGHT).get(label, label) for label in header], rows, options)
    return interpret(name, "Viswalk", replace(cells, decimal_commas=True), options)


def _rows(text: TextFile) -> Iterator[Row]:
    for number, line in enumerate(text.lines(), start=1):
        if not line.startswith("*"):
            yield number, line.strip().split(";")


FORMAT = Format("Viswalk", (".pp",), signed(r"\$VISION"), _read)
