"""What every reading must pass, whatever its format."""

import numpy as np
import pandas as pd

from necs.data.readers import limits
from necs.data.readers.interface import BadRows, Reading
from necs.errors import NecsError

SCENES = ["recording", "sample"]  # columns that tell apart crowds with the same ids and times


def parting_columns(table: pd.DataFrame) -> list[str]:
    """Return those of `SCENES` in which the rows of `table` differ."""
    return [name for name in SCENES if name in table and table[name].nunique() > 1]


def check(reading: Reading, bad_rows: BadRows) -> None:
    """Sort the table and drop its repeated rows; refuse rows that cannot be right."""
    table = reading.table
    if (broken := ~np.isfinite(table[["t", "x", "y"]]).all(axis=1)).any():
        if bad_rows == "refuse":
            raise NecsError(
                f"row {broken.idxmax()} has a value that is no number; mend it, or set "
                "data.bad_rows=drop"
            )
        reading.warnings.append(f"{broken.sum():,} rows with a missing value were dropped")
        table = table[~broken]
    if table.empty:
        raise NecsError("it holds no positions")
    scenes = [name for name in SCENES if name in table]
    _check_limits(table, scenes)
    table = table.sort_values([*scenes, "id", "t"], kind="stable")
    reading.table = _without_repeats(reading, table, [*scenes, "id", "t"], bad_rows)


def _check_limits(table: pd.DataFrame, scenes: list[str]) -> None:
    times = table["t"]
    if (span := times.max() - times.min()) > limits.TIME_SPAN:
        row = (times - times.median()).abs().idxmax()
        raise NecsError(
            f"{limits.describe_span(span)}; row {row} lies farthest from the others. Remove it "
            "if it is a stray, or else give data.time_unit="
        )
    crowds = table.groupby([*scenes, "t"])["t"].transform("size")
    if crowds.max() > limits.PEOPLE_AT_ONCE:
        raise NecsError(
            f"{crowds.max():,} rows share the time of row {crowds.idxmax()}, and the limit is "
            f"{limits.PEOPLE_AT_ONCE:,} people at once; is data.columns.t the right column?"
        )


def _without_repeats(
    reading: Reading, table: pd.DataFrame, key: list[str], bad_rows: BadRows
) -> pd.DataFrame:
    again = table.duplicated(key)
    if not again.any():
        return table
    conflicts = again & ~table.duplicated([*key, "x", "y"])
    if conflicts.any() and bad_rows == "refuse":
        at, count = int(conflicts.to_numpy().argmax()), conflicts.sum()
        remedy = (
            "if it holds several runs, name their column with data.columns.recording=; if its "
            "times are rounded, name the frames with data.columns.frame="
            if count > len(table) / 10
            else f"mend the {count:,} such row(s), or keep the first with data.bad_rows=drop"
        )
        raise NecsError(
            f"rows {table.index[at - 1]} and {table.index[at]} are conflicting duplicates: they "
            f"put person {table['id'].iloc[at]} in two places at {table['t'].iloc[at]:.15g} s; "
            + remedy
        )
    reading.warnings.append(
        f"{again.sum():,} repeated rows were dropped, {conflicts.sum():,} of them with another "
        "position"
    )
    return table[~again]
