"""Sizes that no real recording reaches. Past them, a file is refused before it fills the memory."""

from necs.errors import NecsError

LINE_LENGTH = 100_000  # characters
ROWS = 30_000_000  # of one file that is read into memory
PEOPLE_AT_ONCE = 100_000
TIME_SPAN = 180 * 86_400.0  # s
EXPANSION = 100  # of a compressed file; real tracks expand up to about 20 times
SMALL_TEXT = 2_000_000  # bytes, up to which a file may expand by any factor
SMALL_ARRAY = 16_000_000  # the same for prepared segments, which are mostly empty
JSON_LENGTH = 1_000_000_000  # characters


def check_rows(count: int) -> None:
    if count > ROWS:
        raise NecsError(
            f"it has over {ROWS:,} rows, the limit for one file; cut it into several, or stream "
            "Parquet files of the Eindhoven schema by training with data=eindhoven"
        )


def check_expansion(packed: int, unpacked: int, small: int = SMALL_TEXT) -> None:
    """Refuse a file of which `packed` bytes become `unpacked` ones."""
    if unpacked > max(small, EXPANSION * packed):
        raise NecsError(
            f"it expands to over {EXPANSION} times its size, the limit for a compressed file; "
            "if you trust it, save it without compression"
        )


def describe_span(seconds: float) -> str:
    return f"the times span {seconds / 86_400:,.0f} days, and the limit is {TIME_SPAN / 86_400:.0f}"
