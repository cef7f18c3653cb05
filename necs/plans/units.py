"""The unit of a drawing. Headers often keep a template's unit, so they are checked by size."""

import numpy as np

from necs.plans.plan import METRES, WIDEST, Notes

# The values of $INSUNITS that a floor plan may have.
_HEADER = {
    1: ("in", 0.0254),
    2: ("ft", 0.3048),
    4: ("mm", 0.001),
    5: ("cm", 0.01),
    6: ("m", 1.0),
    7: ("km", 1000.0),
    10: ("yd", 0.9144),
    14: ("dm", 0.1),
    21: ("US survey ft", 1200 / 3937),
}
_SMALLEST = 4.0  # m² of the bounding box


def metres_per_unit(code: int, asked: str | None, size: np.ndarray, notes: Notes) -> float:
    """Return the unit in m, for a header's `code` and a floor whose bounding box has `size [2]`."""
    if asked:
        notes.understood["Unit"] = f"{asked}, as given"
        return METRES[asked]
    name, scale = _HEADER.get(code, (None, 1.0))
    if name and _plausible(scale * size):
        notes.understood["Unit"] = f"{name}, from the header"
        return scale
    guess = next((x for x in ("m", "mm", "cm") if _plausible(METRES[x] * size)), None)
    doubt = (
        f"its header says {name}, which makes the floor {_extent(scale * size)}"
        if name
        else "its header names no unit that a floor plan could have"
    )
    if guess:
        name, scale = guess, METRES[guess]
        doubt += f", so it is taken to be in {guess}: {_extent(scale * size)}"
    notes.understood["Unit"] = f"{name or 'm'}, in doubt"
    notes.warnings.append(f"{doubt}; settle it with site.unit={name if name in METRES else 'm'}")
    return scale


def _plausible(size: np.ndarray) -> bool:
    return bool(size.prod() >= _SMALLEST and size.max() <= WIDEST)


def _extent(size: np.ndarray) -> str:
    return " by ".join(f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in size) + " m"
