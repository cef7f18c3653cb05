"""From cells to numbers, ids and times, with the row of whatever is none."""

import re
import unicodedata
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype, is_timedelta64_dtype
from pandas.tseries.api import guess_datetime_format

from necs.errors import NecsError
from necs.files.disk import FORMULA

_NUMBER = r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}(?:[{}][0-9]{{3}})+"
_TIME_OF_DAY = r"[0-9]{1,3}:[0-9]{2}:[0-9]{2}(?:[.,][0-9]+)?"
_DAYS = r"[0-9]{1,3}(?:[:.]| days?,? )"
_NOTHING = r"#?n/?a|nan|null|none"
_DAY = 86_400  # s


def is_number(cell: str) -> bool:
    return re.fullmatch(_NUMBER, cell.strip().replace("−", "-")) is not None


def as_text(cells: pd.Series) -> pd.Series:
    return cells.astype("string[pyarrow]").fillna("")


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    """Mark the cells that are `pattern` as a whole, in any case."""
    # Without the group, pandas 2.2 anchors only the first and the last of several alternatives.
    return as_text(cells).str.fullmatch(f"(?:{pattern})", case=False).astype(bool)


def to_numbers(cells: pd.Series, *, decimal_commas: bool = True) -> pd.Series:
    """Return floats, with NaN for what is no number.

    A comma is a decimal mark. Without `decimal_commas`, some cell must prove that.
    """
    if is_numeric_dtype(cells):
        return cells.astype(float)
    text = _only_numbers(cells)
    _refuse_thousands(text.dropna(), decimal_commas)
    return _floats(text)


def to_decimals(cells: pd.Series) -> pd.Series:
    """Like `to_numbers`, but take any mark as decimal, for columns that are only looked at."""
    return cells.astype(float) if is_numeric_dtype(cells) else _floats(_only_numbers(cells))


def _only_numbers(cells: pd.Series) -> pd.Series:
    text = as_text(cells).str.replace("−", "-")
    return text.where(text.str.fullmatch(_NUMBER))


def _floats(numbers: pd.Series) -> pd.Series:
    text = numbers.str.replace(",", ".").str.lstrip("+")
    return pd.Series(text.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan), text.index)


def _refuse_thousands(numbers: pd.Series, decimal_commas: bool) -> None:
    """Refuse a column such as 980, 1,020: its marks may well separate thousands."""
    marked = {mark: numbers[numbers.str.contains(mark, regex=False)] for mark in ",."}
    for mark, some in marked.items():
        if some.empty or (len(some) == len(numbers) and (mark == "." or decimal_commas)):
            continue
        # Whatever writes 5 for 5.000 also drops the last zero of 1.020.
        padded = mark == "," or not marked[","].empty or some.str.endswith("0").any()
        if not padded or not some.str.fullmatch(_GROUPED.format(mark)).all():
            continue
        may_be_decimal = marked[","].empty or (marked["."].empty and decimal_commas)
        if not (may_be_decimal and _continuous(numbers.drop(some.index), some)):
            raise NecsError(
                f"row {some.index[0]} has '{some.iloc[0]}', whose mark may be a decimal one or "
                "separate thousands; save the numbers without thousands separators"
            )


def _continuous(whole: pd.Series, marked: pd.Series) -> bool:
    """Whether the whole numbers lie among the others if their mark is decimal, as 2 by 2.507."""
    bare, decimal = _floats(whole), _floats(marked)
    among = decimal.min() - 2 <= bare.min() and bare.max() <= decimal.max() + 2
    # With thousands, the whole numbers run up towards the first marked one, as 800 to 1.200.
    lead_up = np.abs(bare).max() >= 100 * np.abs(decimal).min()
    return bool(among and not lead_up and (decimal % 1).any())


def lacks_id(cells: pd.Series) -> np.ndarray:
    """Mark empty ids and, among numbers, the likes of NaN or the word Total in a single row."""
    if is_numeric_dtype(cells):
        return cells.isna().to_numpy()
    text = as_text(cells)
    words = ~text.str.fullmatch(_NUMBER)
    odd = words & (~text.duplicated(keep=False) | matches(text, _NOTHING))
    return ((text == "") | (odd & (words.mean() < 0.1))).to_numpy(bool)


def to_ids(cells: pd.Series) -> pd.Series:
    """Return whole numbers if every id is one, and else the ids as text."""
    codes, distinct = pd.factorize(cells)
    names = [
        unguard(unicodedata.normalize("NFC", str(name)).replace("\xa0", " ").strip())
        for name in distinct
    ]
    numbers = [_whole(name) for name in names]
    values = np.array(names, dtype=object) if None in numbers else np.array(numbers, dtype=np.int64)
    return pd.Series(values[codes], cells.index)


def _whole(name: str) -> int | None:
    if not is_number(name) or re.match(r"0[0-9]|\+", name):  # 007 is not 7
        return None
    if re.search("[eE]", name) and not re.search(r"[.,].*[eE]|[eE][+-]", name):  # nor is 1e3 1000
        return None
    value = Decimal(name.replace(",", ".").replace("−", "-"))
    if abs(value) >= 1e11 and len(value.as_tuple().digits) <= value.adjusted():
        raise NecsError(
            f"the id {name} has lost digits, as in a spreadsheet, so people may have merged; "
            "export the ids as text"
        )
    return None if value != int(value) or abs(value) >= 2**63 else int(value)


def to_groups(cells: pd.Series) -> pd.Series:
    """Return the groups' labels. An empty cell, a negative number or the likes of NA give none."""
    return as_text(cells).mask(matches(cells, f"|-.*|{_NOTHING}"))


def unguard(name: str) -> str:
    return name[1:] if re.match(f"'{FORMULA}", name) else name


def holds_timestamps(cells: pd.Series) -> bool:
    if is_datetime64_any_dtype(cells) or is_timedelta64_dtype(cells):
        return True
    return not is_numeric_dtype(cells) and as_text(cells[:100]).str.contains(r"\d:\d").mean() > 0.5


def is_time_of_day(cells: pd.Series) -> bool:
    return as_text(cells[:100]).str.fullmatch(_TIME_OF_DAY).mean() > 0.5


def to_seconds(cells: pd.Series, time_format: str | None) -> pd.Series:
    """Return seconds since 1970, or since midnight if there is no date; NaN for what is no time.

    A time without a zone counts as UTC, so that the result is the same on every machine.
    """
    if is_timedelta64_dtype(cells):
        return cells.dt.total_seconds()
    if is_datetime64_any_dtype(cells):
        return _since_1970(pd.to_datetime(cells, utc=True))
    text = as_text(cells)
    if time_format:
        return _parse(text, time_format)
    text = text.str.replace(r"(:[0-9]{2}),([0-9])", r"\1.\2", regex=True)
    if (with_days := _days_and_clock(text)) is not None:
        return with_days
    if is_time_of_day(text):
        times = text.where(text.str.fullmatch(_TIME_OF_DAY))
        return _past_midnight(pd.to_timedelta(times, errors="coerce").dt.total_seconds())
    if text[:100].str.match(r"[0-9]{4}[-/.]?[0-9]").mean() > 0.5:
        return _parse(text, "ISO8601")
    return _by_guessed_format(text)


def _days_and_clock(text: pd.Series) -> pd.Series | None:
    """Return the seconds of a clock that counts days, as SUMO, Python and .NET write them."""
    has_days = text.str.fullmatch(_DAYS + _TIME_OF_DAY)
    # If all rows have four parts between colons, they may be a video's time code.
    if not has_days.any() or (text.str.count(":") == 3).all():
        return None
    parts = text.str.extract(f"^({_DAYS})?({_TIME_OF_DAY})$")
    days = to_decimals(parts[0].str.extract("^([0-9]+)")[0]).fillna(0)
    return _DAY * days + pd.to_timedelta(parts[1], errors="coerce").dt.total_seconds()


def _past_midnight(seconds: pd.Series) -> pd.Series:
    """If times of day run up to midnight and on from it, put the later ones on the next day."""
    times = np.unique(seconds.dropna())
    if len(times) < 2 or not 0 < times[0] + _DAY - times[-1] < np.diff(times).max() / 100:
        return seconds
    return seconds + _DAY * (seconds <= times[np.diff(times).argmax()])


def _by_guessed_format(text: pd.Series) -> pd.Series:
    first = text[text.str.contains(":")].iloc[0]
    orders = (True,) if re.match(r"\d+\.\d+\.", first) else (True, False)
    with warnings.catch_warnings(action="ignore"):  # of the order, which is settled here
        formats = {guess_datetime_format(first, dayfirst=order) for order in orders} - {None}
    options = [_parse_with_fractions(text, str(layout)) for layout in formats]
    options = [times for times in options if times.count() == max(x.count() for x in options)]
    if not options or not options[0].equals(options[-1]):
        raise NecsError(
            f"row {text.index[0]} has the time '{first}', whose format is not clear; give it as "
            "in data.time_format='%d/%m/%Y %H:%M:%S.%f'"
        )
    return options[0]


def _parse_with_fractions(text: pd.Series, layout: str) -> pd.Series:
    whole = layout.replace(".%f", "")
    return _parse(text, whole).fillna(_parse(text, whole.replace("%S", "%S.%f")))


def _parse(text: pd.Series, layout: str) -> pd.Series:
    try:
        return _since_1970(pd.to_datetime(text, format=layout, errors="coerce", utc=True))
    except (ValueError, re.error) as error:
        raise NecsError(f"data.time_format={layout} is not valid: {error}") from None


def _since_1970(times: pd.Series) -> pd.Series:
    return (times - pd.Timestamp(0, tz="UTC").as_unit("s")) / pd.Timedelta(seconds=1)
