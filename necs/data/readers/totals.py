"""Telling a spreadsheet's rows of totals from people, who may be called Sum Li or Total."""

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from necs.data.readers.values import as_text, matches, to_decimals

_MEAN = r"average|avg|mittelwert|moyenne|gemiddelde"
_SUM = r"(sub|grand )?tota+l[se]?|sum(me|a|mary)?|somme|gesamt\w*|ergebnis|итого|合计|合計"
_TOTAL = rf"(.* )?({_SUM}|{_MEAN})(:| .*)?"
_STATISTIC = r"(mean|median|min(imum)?|max(imum)?|count|std(ev)?):?"
_ROUNDING = 0.006  # of a total that is shown with two decimals


def totals(body: pd.DataFrame) -> pd.Series:
    """Mark the rows that a spreadsheet adds to sum up the others."""
    found = pd.Series(False, body.index)
    for role in body.columns.intersection(["t", "frame"]):
        found = found | _reads_like_a_total(body[role])
    if "id" not in body:
        return found
    if (named := _reads_like_a_total(body["id"])).any():
        found = found | _of_nobody(body, named, named | found)
    if len(body) > 10 and (named.iloc[-1] or not body["id"].duplicated().iloc[-1]):
        found.iloc[-1] |= all(_ends_in_its_sum(body[axis]) for axis in "xy")  # in any language
    return found


def _reads_like_a_total(cells: pd.Series) -> pd.Series:
    if not is_string_dtype(cells):
        return pd.Series(False, cells.index)
    return matches(cells, f"{_TOTAL}|{_STATISTIC}")


def _of_nobody(body: pd.DataFrame, named: pd.Series, suspect: pd.Series) -> pd.Series:
    """Mark those of the `named` rows that make no track.

    A name decides nothing by itself. It is a total's if it has a single row, or if most of its rows
    lack a time or a place, close somebody's track, or sum up the rows above them.
    """
    ids, points = as_text(body["id"]), body[["x", "y"]].apply(to_decimals)
    times = body.filter(["t", "frame"]).apply(as_text)
    timeless = ~times.apply(lambda cells: cells.str.contains(r"\d")).any(axis=1)
    signs = timeless | points.isna().any(axis=1)
    signs |= _close_a_track(ids, suspect) | _sum_up(ids, points, suspect)
    by_name = signs[named].groupby(ids[named])
    whole = (by_name.transform("size") == 1) | (by_name.transform("mean") > 0.5)
    # A table may have both somebody called Total and a total.
    bare = timeless & matches(ids, f"({_SUM}|{_MEAN}):?")
    return whole.reindex(body.index, fill_value=False) | bare


def _close_a_track(ids: pd.Series, suspect: pd.Series) -> pd.Series:
    """Mark the first row of each name that follows another person's last row."""
    above = np.maximum.accumulate(np.where(suspect, -1, np.arange(len(ids))))
    is_last = ~ids.duplicated(keep="last").to_numpy()
    return ~ids.to_frame().assign(above=above).duplicated() & (above >= 0) & is_last[above]


def _sum_up(ids: pd.Series, points: pd.DataFrame, suspect: pd.Series) -> pd.Series:
    """Mark the rows that hold the sum or the mean of the block of ordinary rows above them."""
    block = (~suspect & suspect.shift(fill_value=True)).cumsum()
    blocks = points.mask(suspect, axis=0).groupby(block)

    def equal(statistic: str) -> pd.Series:
        close = np.isclose(blocks.transform(statistic), points, rtol=1e-4, atol=_ROUNDING)
        return (blocks.transform("count") > 1).all(axis=1) & close.all(axis=1)

    # Average Joe may well walk midway between two others.
    return equal("sum") | (equal("mean") & matches(ids, f"({_MEAN}|mean):?"))


def _ends_in_its_sum(cells: pd.Series) -> bool:
    values = to_decimals(cells)
    return bool(values.iloc[-1] and np.isclose(values.iloc[:-1].sum(), values.iloc[-1], rtol=1e-4))
