"""The layouts of video trackers and their benchmarks.

These are the boxes of the MOTChallenge, the annotations of the Stanford Drone data set (Robicquet
et al.) and its tool VATIC, and the newline-delimited JSON of TrajNet++ (Kothari et al.).
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import mode

import numpy as np

from necs.data.readers.boxes import to_points
from necs.data.readers.cells import Cells, Row, labelled
from necs.data.readers.formats.plain import DELIMITED
from necs.data.readers.interface import Format, Reading, ReadOptions, Start, signed
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile
from necs.data.readers.values import is_number, to_numbers
from necs.errors import NecsError

_MOT_LABELS = ["frame", "id", "left", "top", "width", "height", "confidence"]
_SMALLEST_BOX = 3  # px; other tables have velocities or heights in these columns
_DRONE_LABELS = [
    "id",
    "xmin",
    "ymin",
    "xmax",
    "ymax",
    "frame",
    "lost",
    "occluded",
    "generated",
    "class",
]
_DRONE_ROW = r'\s*(-?\d+[ \t,;]+){6}([01][ \t,;]+){3}"?[A-Za-z]'
_TRAJNET_LABELS = ["frame", "id", "x [m]", "y [m]", "predicted"]


def _first_rows(text: str) -> np.ndarray:
    """Return `[rows, columns]`, or nothing unless the text starts with a table of numbers."""
    text = text.replace('"', "").replace("−", "-")
    text = text.replace(",", ".") if re.search("[;\t]", text) else text
    lines = [line.strip(",; \t") for line in text.splitlines()[:-1]]
    rows = [re.split(r"[\s,;]+", line) for line in lines[:200] if line]
    width = mode(map(len, rows or [[]]))
    whole = [row for row in rows if len(row) == width and all(map(is_number, row))]
    if len(whole) <= 0.9 * len(rows) or not is_number(rows[0][0]):  # a header says more
        return np.zeros((0, 0))
    return np.array(whole, dtype=float)


def _is_mot(start: Start) -> bool:
    rows = _first_rows(start.text)
    widths = range(6, 11) if re.search("[,;]", start.text) else (9, 10)
    if start.box_given:
        widths = range(6, 11)
    if start.columns_given or rows.shape[1] not in widths:
        return False
    sizes = np.quantile(rows[:, 4:6], 0.1, axis=0)
    return bool((rows[:, :2] % 1 == 0).all() and (sizes >= _SMALLEST_BOX).all())


def _read_mot(path: Path, name: str, options: ReadOptions) -> Reading:
    if options.unit not in (None, "px"):  # so it only looks like boxes, and its columns are unknown
        return DELIMITED.read(path, name, options)
    text = TextFile(path, options.encoding)
    first = _first_rows(text.start())
    width, usual = first.shape[1], "id!=-1"  # a detection that belongs to no track
    labels = [*_MOT_LABELS, *(["class", "visibility"] if width < 10 else ["wx", "wy", "wz"])][
        :width
    ]
    if width == 10 and ((first[:, 7] >= 0) & (first[:, 7] % 1 == 0)).all():
        labels[7] = "class"  # as in VisDrone; a place in the world would be -1, or no whole number
    if width == 9 and np.isin(first[:, 6], (0, 1)).all() and (first[:, 7:] >= (1, 0)).all():
        # The ground truth of MOT16 to MOT20: 1 is a pedestrian, and 7 a person who stands.
        usual += " and class=1|7"
    return interpret(
        name, "MOT boxes", labelled(labels, text.rows(), options, usual=usual), options
    )


MOT = Format("MOT boxes", (".txt",), _is_mot, _read_mot)


def _read_drone(path: Path, name: str, options: ReadOptions) -> Reading:
    rows = TextFile(path, options.encoding).rows()
    cells = labelled(_DRONE_LABELS, rows, options, usual="class=Pedestrian and lost=0")
    cells, _ = to_points(cells, options.box, from_above=True)
    return interpret(name, "Stanford Drone", cells, options)


STANFORD_DRONE = Format("Stanford Drone", (".txt",), signed(_DRONE_ROW), _read_drone)


def _read_trajnet(path: Path, name: str, options: ReadOptions) -> Reading:
    rates: set[float] = set()
    rows = _trajnet_rows(TextFile(path, options.encoding), rates)
    cells = labelled(_TRAJNET_LABELS, rows, options, usual="predicted=0")
    if len(rates) > 1:
        raise NecsError("its scenes differ in fps; put the scenes of each rate into a file apart")
    if rates:
        # A scene's fps counts rows, while the frames are the video's, and often count in tens.
        cells = replace(cells, preamble=f"frame rate {rates.pop() * _frames_a_row(cells):.12f}")
    return interpret(name, "TrajNet++", cells, options)


def _trajnet_rows(text: TextFile, rates: set[float]) -> Iterator[Row]:
    """Yield the positions, and add the rates that the scenes state to `rates`."""
    for number, line in enumerate(text.lines(), start=1):
        try:
            record = json.loads(line) if line.strip() else {}
            if rate := record.get("scene", {}).get("fps"):
                rates.add(float(rate))
            if track := record.get("track"):
                predicted = int(track.get("prediction_number") is not None)
                yield number, [*(str(track[key]) for key in "fpxy"), str(predicted)]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise NecsError(
                f"row {number} is cut short, or is neither a scene nor a track; mend or remove it"
            ) from None


def _frames_a_row(cells: Cells) -> float:
    rows = cells.body[["id"]].assign(frame=to_numbers(cells.body["frame"])).drop_duplicates()
    steps = rows.sort_values("frame").groupby("id")["frame"].diff().mode()
    return float(steps.iloc[0]) if len(steps) else 1.0


TRAJNET = Format(
    "TrajNet++", (".ndjson",), signed(r'\s*\{\s*"(scene|track)"\s*:\s*\{'), _read_trajnet
)
