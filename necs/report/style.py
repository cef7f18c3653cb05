"""The look that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREY, GREEN = "#0072B2", "#D55E00", "#8A8A8A", "#009E73"
PALETTE = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933")
SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}


@contextmanager
def house_style() -> Iterator[None]:
    """Style what is drawn inside, and leave the user's own Matplotlib settings alone."""
    with matplotlib.rc_context(SETTINGS):
        yield


def plain(name: str) -> str:
    """Keep Matplotlib from reading a user's name as a formula, or hiding it from a legend."""
    return name.replace("$", r"\$").replace("_", " _", int(name.startswith("_")))
