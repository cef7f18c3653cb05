"""What was understood of some recordings, and what cleaning would change."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from necs.data.cleaning import Cleaning, CleaningCounts, clean
from necs.data.readers.checks import waits, walking_speeds
from necs.data.readers.interface import Reading


def summarise(readings: Sequence[Reading], cleaning: Cleaning) -> dict[str, Any]:
    """Return the figures of all recordings before cleaning, and of each if there are several."""
    tables = [reading.table for reading in readings]
    speed, wait = (np.concatenate(list(map(of, tables))) for of in (walking_speeds, waits))
    points = pd.concat(table[["x", "y"]] for table in tables)
    moving = [clean(table, cleaning)[1] for table in tables if table["id"].duplicated().any()]
    summary = {
        "people": sum(table["id"].nunique() for table in tables),
        "rows": sum(map(len, tables)),
        "duration_s": float(sum(table["t"].max() - table["t"].min() for table in tables)),
        "median_speed": float(np.median(speed)) if len(speed) else None,
        "median_interval_s": float(np.median(wait)) if len(wait) else None,
        "most_at_once": max(int(table["t"].value_counts().max()) for table in tables),
        **{f"{axis}_range_m": points[axis].agg(["min", "max"]).tolist() for axis in "xy"},
        "cleaning": asdict(reduce(add, moving)) if moving else None,
        "warnings": [f"{one.name}: {warning}" for one in readings for warning in one.warnings],
    }
    if len(readings) == 1:
        return summary | {"understood": readings[0].understood}
    return summary | {"recordings": {one.name: summarise([one], cleaning) for one in readings}}


def describe(summary: dict[str, Any]) -> dict[str, str]:
    """Return a summary as lines for people."""
    lines = dict(summary.get("understood", {}))
    for name, own in list(summary.get("recordings", {}).items())[:20]:
        lines[f"  {name}"] = f"{_size(own)}; " + "; ".join(own["understood"].values())
    extent = ", ".join(
        "{} from {:.2f} to {:.2f} m".format(a, *summary[f"{a}_range_m"]) for a in "xy"
    )
    lines |= {"Tracks": _size(summary), "Extent": extent}
    if summary["cleaning"]:
        lines["Motion"] = (
            f"median speed {summary['median_speed']:.2f} m/s, "
            f"a row every {summary['median_interval_s']:.3g} s"
        )
        lines["Cleaning would have"] = CleaningCounts(**summary["cleaning"]).describe()
    return lines


def _size(summary: dict[str, Any]) -> str:
    return f"{summary['people']:,} people, {summary['rows']:,} rows, {summary['duration_s']:,.1f} s"
