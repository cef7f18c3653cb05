"""Sizes that no real recording reaches. Past them, a file is refused before it fills the memory."""

from necs.core.errors import NecsError

LINE_LENGTH = 100_000  # characters
ROWS = 30_000_000  # of one file that is read into memory
PEOPLE_AT_ONCE = 100_000
TIME_SPAN = 180 * 86_400.0  # s


def check_rows(count: int) -> None:
    if count > ROWS:
        raise NecsError(
            f"it has over {ROWS:,} rows, the limit for one file; cut it into several, or stream "
            "Parquet files of the Eindhoven schema by training with data=eindhoven"
        )


def describe_span(seconds: float) -> str:
    return f"the times span {seconds / 86_400:,.0f} days, and the limit is {TIME_SPAN / 86_400:.0f}"
