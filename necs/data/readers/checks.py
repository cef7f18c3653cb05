"""What every reading must pass, whatever its format: sound rows, and a plausible motion."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from necs import limits
from necs.data.cleaning import speeds
from necs.data.readers.interface import BadRows, Reading
from necs.errors import NecsError

SCENES = ["recording", "sample"]  # columns that tell apart crowds with the same ids and times
_WALKING = 1.3  # m/s
FAST = 2.2  # m/s, a median that only runners reach
IMPOSSIBLE = 10.0  # m/s
_SLOW = 0.25  # m/s, which one step in twenty exceeds even in a jam
_FROZEN = 0.02  # m/s
_IN_DEGREES = 1e-4  # a second; a degree is about 100 km
_SPARSE = 10.0  # s between rows, at which nothing can be learned of walking
_VAST = 300.0  # m across a recording
_WIDE = 100.0  # m across, at which whole numbers are hardly metres
_SELDOM = 1.0  # s between rows, which no labelled video exceeds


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


def waits(table: pd.DataFrame) -> np.ndarray:
    """Return the times in s between each person's rows, of a sorted table."""
    return np.diff(table["t"])[_follows(table)[:-1]]


def walking_speeds(table: pd.DataFrame) -> np.ndarray:
    """Return each person's speeds in m/s over about half a second, of a sorted table."""
    return speeds(table, _follows(table))


def is_too_slow(speed: np.ndarray) -> bool:
    return len(speed) > 0 and bool(np.quantile(speed, 0.95) < _SLOW)


def _follows(table: pd.DataFrame) -> np.ndarray:
    key = table[[*(name for name in SCENES if name in table), "id"]].to_numpy()
    return np.append((key[1:] == key[:-1]).all(1), False)


def doubts_of_frame_rate(table: pd.DataFrame, rate: float) -> Iterator[str]:
    """Warn if `rate` seems to count a table's rows, where its `t` counts a video's frames."""
    steps = table.sort_values("t").groupby("id")["t"].diff()
    step = steps[steps > 0].median()
    if step > 1 and step / rate > _SELDOM:
        count = "tens" if step == 10 else f"steps of {step:g}"
        yield (
            f"its frames count in {count}, so its rows are taken as {step / rate:.3g} s apart; "
            f"if there are {rate:g} rows a second, set data.frame_rate={rate * step:g}"
        )


def check_motion(reading: Reading) -> None:
    """Warn of motion that is no walking, or refuse it if a unit was only assumed."""
    if not len(speed := walking_speeds(reading.table)):
        reading.warnings.append("nobody has two rows; is data.columns.id the right column?")
        return
    found = [_doubt_of_speed(reading, speed)]
    if not (found[0] and "(data.unit=mm)" in found[0][0]):  # the speed is the better witness
        found.append(_doubt_of_extent(reading))
    doubts = dict(doubt for doubt in found if doubt)
    if any(doubts.values()) and reading.assumed:
        asks = " and ".join(f"data.{option}=" for option in sorted(reading.assumed))
        remedy = f"The file does not state its units, so give {asks}"
        if reading.scaled_by:
            remedy = f"If {reading.scaled_by} is right, give {asks}"
        raise NecsError(f"{'; '.join(doubts)}. {remedy}")
    reading.warnings += doubts


def _doubt_of_speed(reading: Reading, speed: np.ndarray) -> tuple[str, bool] | None:
    """Return what is odd, and whether it is beyond doubt."""
    median, high = np.quantile(speed, [0.5, 0.95])
    wait, said = np.median(waits(reading.table)), f"the median speed of {median:.3g} m/s is"
    # Milliseconds with millimetres, or frames with pixels, give a plausible speed.
    if wait >= _SPARSE and (high < _SLOW or "time_unit" in reading.assumed):
        doubt = f"its rows are {wait:g} s apart; the times may be frames, or data.time_unit=ms"
        return doubt, "time_unit" in reading.assumed
    if median > FAST:
        why = _why_fast(median, reading.scaled_by)
        return f"{said} too fast for walking; {why}", median > IMPOSSIBLE
    if not is_too_slow(speed):
        return None
    why = (
        "unless the crowd stands, the times are frames and data.frame_rate is missing or too low, "
        f"or {reading.scaled_by or 'data.unit'} or data.time_unit is wrong"
    )
    if 0 < high < _IN_DEGREES and "unit" in reading.assumed:
        why = "x and y may be longitude and latitude (data.unit=deg)"
    return f"{said} too slow for walking; {why}", 0 < high < _FROZEN


def _doubt_of_extent(reading: Reading) -> tuple[str, bool] | None:
    if "unit" not in reading.assumed:
        return None
    points = reading.table[["x", "y"]]
    extent = points.quantile([0.01, 0.99]).diff().max(axis=None)
    if extent > _VAST or (extent > _WIDE and (points % 1 == 0).all(axis=None)):
        doubt = (
            f"its tracks span {extent:,.0f} m, so they may be in cm, or in pixels (data.unit=px)"
        )
        return doubt, extent > _VAST
    return None


def _why_fast(speed: float, scaled_by: str | None) -> str:
    for unit, factor in (("cm", 100), ("mm", 1000)):
        if 0.2 < speed / factor < FAST:
            if scaled_by:
                return f"{scaled_by} must take pixels to metres, not to {unit} or metres to pixels"
            return f"the positions may be in {unit} (data.unit={unit}), or pixels"
    return (
        f"the rows may be {speed / _WALKING:.2g} times further apart in time than they were "
        f"taken to be (data.frame_rate, data.time_unit), or {scaled_by or 'data.unit'} is wrong"
    )
