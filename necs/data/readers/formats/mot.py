"""Boxes in the layout of the MOTChallenge, which most video trackers write."""

import re
from pathlib import Path
from statistics import mode

import numpy as np

from necs.data.readers.cells import labelled
from necs.data.readers.formats import delimited
from necs.data.readers.interface import Format, Reading, ReadOptions, Start
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile
from necs.data.readers.values import is_number

_LABELS = ["frame", "id", "left", "top", "width", "height", "confidence"]
_SMALLEST_BOX = 3  # px; other tables have velocities or heights in these columns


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


def _recognises(start: Start) -> bool:
    rows = _first_rows(start.text)
    widths = range(6, 11) if re.search("[,;]", start.text) else (9, 10)
    if start.columns_given or rows.shape[1] not in widths:
        return False
    sizes = np.quantile(rows[:, 4:6], 0.1, axis=0)
    return bool((rows[:, :2] % 1 == 0).all() and (sizes >= _SMALLEST_BOX).all())


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    if options.unit not in (None, "px"):  # so it only looks like boxes, and its columns are unknown
        return delimited.FORMAT.read(path, name, options)
    text = TextFile(path, options.encoding)
    first = _first_rows(text.start())
    width, usual = first.shape[1], "id!=-1"  # a detection that belongs to no track
    labels = [*_LABELS, *(["class", "visibility"] if width < 10 else ["wx", "wy", "wz"])][:width]
    if width == 10 and ((first[:, 7] >= 0) & (first[:, 7] % 1 == 0)).all():
        labels[7] = "class"  # as in VisDrone; a place in the world would be -1, or no whole number
    if width == 9 and np.isin(first[:, 6], (0, 1)).all() and (first[:, 7:] >= (1, 0)).all():
        # The ground truth of MOT16 to MOT20: 1 is a pedestrian, and 7 a person who stands.
        usual += " and class=1|7"
    return interpret(
        name, "MOT boxes", labelled(labels, text.rows(), options, usual=usual), options
    )


FORMAT = Format("MOT boxes", (".txt",), _recognises, _read)
