"""From the box that a video tracker draws around a person to one point."""

from dataclasses import replace

from necs.data.readers.cells import Cells
from necs.data.readers.columns import LENGTHS, unit_in
from necs.data.readers.values import to_numbers

_EXTENTS = ("right", "bottom", "width", "height")


def to_points(cells: Cells, *, from_above: bool = False) -> Cells:
    """Put `x, y` at the feet, which are the bottom centre, or `from_above` at the centre.

    In a table of boxes, `x` and `y` come as the top left corner. Other tables stay as they are.
    """
    extents = [role for role in _EXTENTS if role in cells.body]
    if not extents:
        return cells
    left, top, across, down = (
        to_numbers(cells.body[role], decimal_commas=cells.decimal_commas)
        for role in ("x", "y", *extents)
    )
    width, height = (across - left, down - top) if "right" in extents else (across, down)
    points = {"x": left + width / 2, "y": top + (height / 2 if from_above else height)}
    label = f"{'centre' if from_above else 'bottom centre'} of the box"
    if unit := unit_in(cells.labels["x"], LENGTHS):
        label += f" [{unit}]"
    body = cells.body.drop(columns=extents).assign(**points)
    return replace(cells, body=body, labels=cells.labels | {"x": label, "y": label}, boxes=True)
