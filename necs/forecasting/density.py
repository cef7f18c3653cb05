"""The density that a long forecast expects at its end, and its error."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from necs.forecasting.forecaster import Futures
from necs.forecasting.observing import Rows

CELL = 4.0  # m
_USUAL, _INSTANTS = 10, 200  # horizons of earlier time that make a usual density, and its samples


def density_maps(futures: Futures, now: np.ndarray, then: np.ndarray | None) -> pd.DataFrame:
    """Return `x, y` of each cell, and its `expected`, `now` and `recorded` people per m²."""
    ends = np.concatenate([futures.known[:, :, -1].reshape(-1, 2), futures.newcomers[:, -1]])
    maps = {"expected": _in_cells(ends, len(futures.known)), "now": _in_cells(now)}
    if then is not None:
        maps["recorded"] = _in_cells(then)
    return pd.DataFrame(maps).fillna(0).reset_index()


def _in_cells(position: np.ndarray, repeats: float = 1) -> pd.Series:
    points = pd.DataFrame(position.reshape(-1, 2), columns=["x", "y"], dtype=float).dropna()
    return ((points // CELL + 0.5) * CELL).value_counts() / repeats / CELL**2


def density_errors(
    maps: pd.DataFrame, recordings: Mapping[str, Rows], step: float, horizon: int
) -> dict[str, float]:
    """Return root-mean-square errors in people per m², over the cells that anybody walks in.

    Where people are at one instant is mostly chance, so any smooth map beats that of no change. The
    usual density, which is the mean before the first origin, is therefore the harder test.
    """
    squares, cells = [], 0
    for name, own in maps.groupby("recording"):
        rows = recordings[str(name)]
        usual = _usual(rows, own["origin"].min(), step, horizon)
        for _, table in own.set_index(["x", "y"]).groupby("origin"):
            guesses = {"error_per_m2": table["expected"], "no_change_error_per_m2": table["now"]}
            guesses |= {} if usual is None else {"usual_error_per_m2": usual}
            misses = {key: x.sub(table["recorded"], fill_value=0) for key, x in guesses.items()}
            squares.append({key: (miss**2).sum() for key, miss in misses.items()})
        cells += own["origin"].nunique() * len(_in_cells(rows.position))
    errors = (pd.DataFrame(squares).dropna(axis=1).sum() / cells) ** 0.5
    return {"windows": len(squares), **errors}


def _usual(rows: Rows, until: float, step: float, horizon: int) -> pd.Series | None:
    if until - rows.t[0] < _USUAL * horizon * step:
        return None
    times = np.linspace(rows.t[0], until, _INSTANTS)
    return _in_cells(
        np.concatenate([rows.past(x, 2, step).position[:, -1] for x in times]), _INSTANTS
    )
