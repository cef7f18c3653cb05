"""The annotations of the Stanford Drone data set (Robicquet et al.), and of its tool VATIC."""

from pathlib import Path

from necs.data.readers import boxes
from necs.data.readers.cells import labelled
from necs.data.readers.interface import Format, Reading, ReadOptions, signed
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile

_LABELS = ["id", "xmin", "ymin", "xmax", "ymax", "frame", "lost", "occluded", "generated", "class"]
_ROW = r'\s*(-?\d+[ \t,;]+){6}([01][ \t,;]+){3}"?[A-Za-z]'


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    rows = TextFile(path, options.encoding).rows()
    cells = labelled(_LABELS, rows, options, usual="class=Pedestrian and lost=0")
    return interpret(name, "Stanford Drone", boxes.to_points(cells, from_above=True), options)


FORMAT = Format("Stanford Drone", (".txt",), signed(_ROW), _read)
