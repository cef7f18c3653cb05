"""From a tracker's boxes to points, whether a box is given by its size or by its corners."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from necs.data.readers.cells import Cells
from necs.data.readers.columns import LENGTHS, unit_in
from necs.data.readers.interface import BoxForm
from necs.data.readers.values import to_numbers

_EXTENTS = ("right", "bottom", "width", "height")
_NEARLY_ALL = 0.95  # of the rows; a box that was clipped at the image's edge may be inside out
_CLEARLY = 1.5  # times as varied


def to_points(
    cells: Cells, form: BoxForm | None, *, from_above: bool = False
) -> tuple[Cells, list[str]]:
    """Put `x, y` at the feet, which are the bottom centre, or `from_above` at the centre.

    In a table of boxes, `x` and `y` come as a box's first two numbers. Other tables stay as they
    are. Warnings are returned too, if the user has not given the boxes' `form`.
    """
    extents = [role for role in _EXTENTS if role in cells.body]
    if not extents:
        unused = form and not cells.boxes
        return cells, ["no boxes were found in it, so data.box is not used"] if unused else []
    box = pd.DataFrame(
        {
            number: to_numbers(cells.body[role], decimal_commas=cells.decimal_commas)
            for number, role in zip(("x", "y", "across", "down"), ("x", "y", *extents), strict=True)
        }
    )
    doubts: list[str] = []
    if form is None:
        form = "corners" if "right" in extents or _variety(box) > 1 else "size"
        doubts += _doubts(box, form, labelled_as_corners="right" in extents)
    label = f"{'centre' if from_above else 'bottom centre'} of the box"
    if unit := unit_in(cells.labels["x"], LENGTHS):
        label += f" [{unit}]"
    body = cells.body.drop(columns=extents).assign(**_points(box, form, from_above))
    labels = cells.labels | {"x": label, "y": label}
    return replace(cells, body=body, labels=labels, boxes=True), doubts


def _points(box: pd.DataFrame, form: BoxForm, from_above: bool) -> dict[str, pd.Series]:
    x, y, width, height = (box[number] for number in box)
    if form == "corners":
        width, height = width - x, height - y
    if form == "centre":
        return {"x": x, "y": y if from_above else y + height / 2}
    return {"x": x + width / 2, "y": y + (height / 2 if from_above else height)}


def _variety(box: pd.DataFrame) -> float:
    """Return how much the boxes' sizes vary as they stand, over how much if they hold corners.

    A second corner moves with its person, while a size hardly changes. Zero rules corners out.
    """
    box = box.dropna()
    between = box[["across", "down"]] - box[["x", "y"]].to_numpy()
    if len(box) < 2 or (between > 0).all(axis=1).mean() < _NEARLY_ALL:
        return 0.0
    tiny = 1e-6  # for boxes that never change
    return (box[["across", "down"]].std().sum() + tiny) / (between.std().sum() + tiny)


def _doubts(box: pd.DataFrame, form: BoxForm, *, labelled_as_corners: bool) -> Iterator[str]:
    if labelled_as_corners:
        if (box["across"] < box["x"]).mean() > 0.5:
            yield (
                "most of its boxes end to the left of where they begin; if their last two numbers "
                "are a width and a height, set data.box=size"
            )
    elif form == "corners":
        yield (
            "its boxes are taken as two corners, since what should be a width and a height moves "
            "with the person; confirm that with data.box=corners, or else set data.box=size"
        )
    elif _variety(box) > 1 / _CLEARLY:
        yield (
            "its boxes are taken as a corner, a width and a height, but they could be two corners; "
            "say which with data.box=size or data.box=corners"
        )
