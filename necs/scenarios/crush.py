"""Telling when a simulation packs its people more tightly than bodies allow."""

import math

import numpy as np
import torch

from necs.geometry.neighbours import neighbours
from necs.recording import SCENE_COLUMNS, Recording

MOST_DENSITY = 9.0  # people per m², which real crowds reach only in a fatal crush
CRUSH = "The simulation packs"  # how the warning begins, by which a report puts it first
_RADIUS = 1.0  # m
_ROWS_COUNTED = 20_000


def describe_crush(recording: Recording) -> str | None:
    """Say so if the people within 1 m of somebody, that person included, are impossibly many."""
    table = recording.table
    if table.empty:
        return None
    when = [name for name in (*SCENE_COLUMNS, "t") if name in table]
    instant = table.groupby(when).ngroup().to_numpy()
    rows = np.flatnonzero(np.isin(instant, _fullest(instant, table[["x", "y"]].to_numpy())))
    position = torch.tensor(table[["x", "y"]].to_numpy()[rows])
    edges = neighbours(
        recording.site, position, torch.tensor(instant[rows]), _RADIUS, through_walls=True
    )
    people = 1 + torch.bincount(edges[1], minlength=len(rows))
    if (density := int(people.max()) / (math.pi * _RADIUS**2)) <= MOST_DENSITY:
        return None
    t, x, y = table[["t", "x", "y"]].iloc[rows[int(people.argmax())]]
    return (
        f"{CRUSH} {density:.1f} people on a square metre, around x = {x:.0f} m, "
        f"y = {y:.0f} m at {t:,.0f} s. Bodies leave room for no more than about {MOST_DENSITY:g}, "
        "so its flows and times cannot be trusted."
    )


def _fullest(instant: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return the instants with the most people in one cell, as many as can be counted quickly."""
    x, y = (position // _RADIUS).astype(np.int64).T
    x, y = x - x.min(), y - y.min()
    cells = (x.max() + 1) * (y.max() + 1)
    seen, people = np.unique(instant * cells + x * (y.max() + 1) + y, return_counts=True)
    most = np.zeros(instant.max() + 1, int)
    np.maximum.at(most, seen // cells, people)
    order = np.argsort(-most, kind="stable")
    return order[: 1 + np.searchsorted(np.bincount(instant)[order].cumsum(), _ROWS_COUNTED)]
