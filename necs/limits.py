"""How much may be asked for. `docs/limits.md` states each limit.

They lie far above any study, and turn a slip such as `samples=1e9` into a message at once, where it
would otherwise fill the memory or never end.
"""

import re
from itertools import accumulate
from typing import Annotated

from pydantic import Field

from necs.errors import NecsError

MOST_REPEATS = 100_000  # of `samples`, and of a scenario's `runs`
MOST_SCENES = 1_000_000  # samples times segments or runs
MOST_ROWS = 1_000_000_000  # people times steps, over all scenes
MOST_ROWS_OF_A_RUN = 200_000_000  # about 5 GB
MOST_STEPS = 10_000_000
MOST_PEOPLE = 1_000_000  # in one run
MOST_TRIALS = 10_000_000  # of a probe
MOST_TRAINS = 10_000  # of the synthetic platform
LONGEST_DURATION = 1_000_000  # s
DEEPEST = 50  # levels of nesting, in YAML and in geometry

Repeats = Annotated[int, Field(gt=0, le=MOST_REPEATS)]


def check_total(scenes: int, rows: float, remedy: str) -> None:
    """Refuse to simulate more `scenes`, or more `rows` in all, than one table can hold."""
    for count, most, what in ((scenes, MOST_SCENES, "simulations"), (rows, MOST_ROWS, "rows")):
        if count > most:
            raise NecsError(f"this makes {count:,.0f} {what}, and the limit is {most:,}; {remedy}")


def check_nesting(geometry: str) -> None:
    """Refuse WKT or GeoJSON that is nested so deeply that GEOS would crash on it."""
    steps = (1 if bracket in "([{" else -1 for bracket in re.findall(r"[][(){}]", geometry))
    if any(level > DEEPEST for level in accumulate(steps)):
        raise NecsError(f"a geometry is nested over {DEEPEST} levels deep, which is the limit")
