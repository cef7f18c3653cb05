"""The newline-delimited JSON of TrajNet++ (Kothari et al.)."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from necs.data.readers.cells import Cells, Row, labelled
from necs.data.readers.interface import Format, Reading, ReadOptions, signed
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile
from necs.data.readers.values import to_numbers
from necs.errors import NecsError

_LABELS = ["frame", "id", "x [m]", "y [m]", "predicted"]


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    rates: set[float] = set()
    rows = _rows(TextFile(path, options.encoding), rates)
    cells = labelled(_LABELS, rows, options, usual="predicted=0")
    if len(rates) > 1:
        raise NecsError("its scenes differ in fps; put the scenes of each rate into a file apart")
    if rates:
        # A scene's fps counts rows, while the frames are the video's, and often count in tens.
        cells = replace(cells, preamble=f"frame rate {rates.pop() * _frames_a_row(cells):.12f}")
    return interpret(name, "TrajNet++", cells, options)


def _rows(text: TextFile, rates: set[float]) -> Iterator[Row]:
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


FORMAT = Format("TrajNet++", (".ndjson",), signed(r'\s*\{\s*"(scene|track)"\s*:\s*\{'), _read)
