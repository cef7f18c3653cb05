"""The look that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREY, GREEN = "#0072B2", "#D55E00", "#8A8A8A", "#009E73"


@contextmanager
def house_style() -> Iterator[None]:
    """Style what is drawn inside, and leave the user's own Matplotlib settings alone."""
    with matplotlib.rc_context(
        {
            "font.size": 9,
            "axes.titlesize": 10,
            "axes.titlelocation": "left",
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
            "text.parse_math": False,  # a $ in a user's name for something is just a $
        }
    ):
        yield
