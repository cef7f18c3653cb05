"""The table that forecasting papers print, with a column for each scene and their mean."""

import logging
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from necs.data.eth_ucy import TEST_FILES
from necs.errors import NecsError
from necs.files.disk import write_json, write_table
from necs.report.forecast_text import HOW_TO_READ, NAMES
from necs.report.page import Cell, Grid, Section, in_a_row, write_page

log = logging.getLogger(__name__)

_ROWS = {
    "ADE / FDE, best for each person (m)": ("min_ade_m", "min_fde_m"),
    "ADE / FDE, best for the scene (m)": ("joint_ade_m", "joint_fde_m"),
    "Share who collide / recorded": ("collision_rate", "recorded_collision_rate"),
    "Energy score (m)": ("energy_score_m",),
    "Held by the 50 / 90 % region": ("held_by_50", "held_by_90"),
}
_TEXT = "Each scene is forecast by the model that was trained without it. The scenes count alike."

Metrics = Mapping[str, Mapping[str, float]]


def write_folds(folds: Mapping[str, Metrics], out: Path) -> str:
    """Write `folds.csv`, `metrics.json` and `report.html`, and return the table for a terminal."""
    columns = {
        fold: pd.DataFrame({x: metrics[x] for x in NAMES if x in metrics}).unstack().dropna()
        for fold, metrics in folds.items()
    }
    if (table := pd.DataFrame(columns).rename_axis(["forecast", "metric"])).empty:
        raise NecsError("nobody is scored in any fold; shorten observed or horizon")
    table["mean"] = table.mean(axis=1, skipna=False)
    means = {name: dict(rows.droplevel(0)) for name, rows in table["mean"].groupby(level=0)}
    write_table(table.reset_index(), out / "folds.csv")
    write_json({**folds, "mean": means}, out / "metrics.json")
    shown = {NAMES[x]: _as_text(table.loc[x]) for x in NAMES if x in means}
    links = [[Cell(fold, link=f"{fold}/report.html")] for fold in folds]
    sections = [Section(name.capitalize(), grid=_grid(rows)) for name, rows in shown.items()]
    if missing := [fold for fold in TEST_FILES if fold not in folds]:
        warning = f"Warning: The mean lacks {in_a_row(missing)}, and so is not the benchmark's."
        sections.insert(0, Section("Missing folds", warnings=[warning]))
        log.warning("%s", warning)
    about = Section("The folds", _TEXT, paragraphs=[HOW_TO_READ], grid=Grid(["Reports"], links))
    write_page(out / "report.html", "The ETH/UCY benchmark", [*sections, about])
    return "\n\n".join(f"{name.capitalize()}\n{rows.to_string()}" for name, rows in shown.items())


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    rows = {
        title: table.loc[list(names)].map("{:.3f}".format).agg(" / ".join)
        for title, names in _ROWS.items()
        if names[0] in table.index
    }
    return pd.DataFrame(rows).T


def _grid(table: pd.DataFrame) -> Grid:
    rows = [[Cell(str(title)), *map(Cell, row)] for title, row in table.iterrows()]
    return Grid(["", *table], rows)
