"""A tracker's labels with one file for each frame, as YOLO (Ultralytics) and CVAT write them.

A row holds a class, then the centre, width and height of a box as shares of the image, then perhaps
key points and a confidence, and last the id. An outline may take the place of the box. A detection
that belongs to no track lacks the id. FairMOT and JDE put the id second.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from necs.data.readers import units
from necs.data.readers.cells import Cells, Row, labelled
from necs.data.readers.interface import Reading, ReadOptions
from necs.data.readers.tables import ask, interpret
from necs.data.readers.text import TextFile, split_numbers
from necs.errors import NecsError, about

_NAME = r"(.*?)(\d+)(?:\.jpe?g|\.png)?\.txt"
_LABELS = ["frame", "id", "class", "left", "top", "width", "height", "confidence"]
_SAMPLE = 100  # files, and rows of each, from which the layout is told
_SHARES = (-0.5, 1.5)  # a tracker's box may reach over the image's edge
_TURNED_BOX = (8, 9)  # numbers, without and with a confidence
_WITH_CONFIDENCE = (5, 39, 56)  # numbers of a box alone, or with COCO's 17 key points
_UNTRACKED = "-1"

Frames = dict[int, Path]


def gather(files: Sequence[Path]) -> dict[Path, Frames]:
    """Return the label files of each video among `files`, under a pattern such as `clip_*.txt`."""
    videos: dict[Path, list[tuple[int, Path]]] = defaultdict(list)
    for file in files:
        if match := re.fullmatch(_NAME, file.name, re.IGNORECASE):
            videos[file.with_name(f"{match[1]}*.txt")].append((int(match[2]), file))
    videos = {place: sorted(own) for place, own in videos.items() if _are_labels(own)}
    for place, own in videos.items():
        if len(dict(own)) < len(own):
            raise NecsError(f"two of the files {place} have the same frame number; remove one")
    return {place: dict(own) for place, own in videos.items()}


def name_of(place: Path) -> str:
    """Name a video after its files, or after their folder if they bear only numbers."""
    return place.name.removesuffix("*.txt").rstrip("_-. ") or place.absolute().parent.name


def _are_labels(files: Sequence[tuple[int, Path]]) -> bool:
    filled = (file for _, file in files if file.is_file() and file.stat().st_size)
    rows: list[list[float]] = []
    for file in islice(filled, 5):
        with suppress(NecsError):  # a mistake among labels is named once they are read
            rows += islice(_numbers(file, None), _SAMPLE)
    return _fit(rows, 1) or (len(files) > 1 and _has_id_second(rows))


def _fit(rows: Sequence[list[float]], start: int) -> bool:
    """Whether nearly all rows have a class, and four shares from `start` on."""
    boxes = [row[start : start + 4] for row in rows if row[0] % 1 == 0]
    good = [x for x in boxes if len(x) == 4 and _SHARES[0] < min(x) and max(x) < _SHARES[1]]
    # A table of tracks has whole numbers in its second column.
    return len(good) > 0.9 * len(rows) and any(box[0] % 1 for box in good)


def _has_id_second(rows: Sequence[list[float]]) -> bool:
    sized = all(len(row) == 6 and row[1] % 1 == 0 and min(row[4:]) > 0 for row in rows)
    return sized and _fit(rows, 2)


def _numbers(file: Path, encoding: str | None) -> Iterator[list[float]]:
    with about(file.name):
        for number, line in enumerate(TextFile(file, encoding).lines(), start=1):
            try:
                row = [] if line.startswith("#") else list(map(float, split_numbers(line)))
            except ValueError:
                raise NecsError(f"row {number} should hold only numbers; mend it") from None
            if 0 < len(row) < 5:
                raise NecsError(f"row {number} is cut short; mend or remove it")
            if row:
                yield row


@dataclass(frozen=True)
class _Layout:
    id_second: bool = False
    parity: int = 0  # of the length of the rows that end in an id
    outlines: bool = False

    def parts(self, row: list[float]) -> tuple[str, list[float], str]:
        """Return a row's id, its box as left, top, width and height, and its confidence.

        The id of a damaged row is empty.
        """
        if self.id_second:
            person, rest = row[1], row[2:]
        elif len(row) > 5 and len(row) % 2 == self.parity:
            person, rest = row[-1], row[1:-1]
        else:  # if it ends in an id all the same, it lacks another number
            return _UNTRACKED if row[-1] < _SHARES[1] else "", [0.0] * 4, ""
        has_confidence = len(rest) % 2 if self.outlines else len(rest) in _WITH_CONFIDENCE
        confidence = str(rest.pop()) if has_confidence else ""
        if self.outlines:
            xs, ys = rest[::2], rest[1::2]
            box = [min(xs), min(ys), max(xs) - min(xs), max(ys) - min(ys)]
        else:
            x, y, width, height = rest[:4]
            box = [x - width / 2, y - height / 2, width, height]
        return f"{person:.0f}" if person % 1 == 0 else "", box, confidence


def _layout(frames: Frames, encoding: str | None) -> _Layout:
    files = list(frames.values())[:: max(1, len(frames) // _SAMPLE)]
    by_file = [list(islice(_numbers(file, encoding), _SAMPLE)) for file in files]
    rows = list(chain.from_iterable(by_file))
    if _has_id_second(rows):
        return _Layout(id_second=True)
    # An id adds one number to a row, and each point of an outline adds two.
    for parity in (1, 0):
        own = [[row for row in one if len(row) > 5 and len(row) % 2 == parity] for one in by_file]
        ids = [{row[-1] for row in one if row[-1] % 1 == 0} for one in own]
        if sum(map(len, ids)) > 0.9 * sum(map(len, own)):
            lengths = {len(row) - 2 for one in own for row in one}
            return _Layout(False, parity, len(lengths) > 1 or min(lengths) in _TURNED_BOX)
    raise NecsError(
        "its rows end in no ids, so they are detections and not tracks, or have their ids "
        "elsewhere; end each row with its id, as `yolo track save_txt=True` does"
    )


def _rows(frames: Frames, layout: _Layout, options: ReadOptions) -> Iterator[list[str]]:
    size = 2 * (options.image_size or (1, 1))
    for frame, file in frames.items():
        for row in _numbers(file, options.encoding):
            person, box, confidence = layout.parts(row)
            if not person and options.bad_rows == "refuse":
                raise NecsError(
                    f"{file.name} has a row that lacks a number, or whose id is no whole number; "
                    "mend it, or set data.bad_rows=drop"
                )
            pixels = (f"{share * side:.4f}" for share, side in zip(box, size, strict=True))
            yield [str(frame), person, f"{row[0]:g}", *pixels, confidence]


def read(frames: Frames, name: str, options: ReadOptions) -> Reading:
    if len(frames) == 1:
        raise NecsError("it holds the labels of one frame; set data.path to the folder of all")
    layout = _layout(frames, options.encoding)
    ask(
        {
            "frame rate": not options.frame_rate,
            "image's size": not options.image_size,
            "pixels' size": not units.scales_pixels(options),
        }
    )
    rows: Iterator[Row] = enumerate(_rows(frames, layout, options), start=1)
    cells = labelled(_LABELS, rows, options, usual=f"id!={_UNTRACKED}")
    cells, doubts = _of_people(cells, options)
    kind = f"YOLO labels, one file for each of {len(frames):,} frames"
    reading = interpret(name, kind, cells, options.model_copy(update={"box": "size", "unit": "px"}))
    units.settle(reading, "unit", "px", options.unit)
    reading.warnings += doubts
    return reading


def _of_people(cells: Cells, options: ReadOptions) -> tuple[Cells, list[str]]:
    """Of several classes, keep 0, which is `person` in the models that YOLO ships."""
    classes = set(cells.extras["class"])
    if "0" not in classes or len(classes) == 1 or "class" in (options.keep or "").casefold():
        return cells, []
    doubt = (
        f"of its classes {', '.join(sorted(classes)[:8])} only 0 is read, which YOLO's own models "
        "give to people; choose classes as in data.keep='class=0|1'"
    )
    return replace(cells, usual=f"{cells.usual} and class=0"), [doubt]
