"""Telling when a simulation packs its people more tightly than bodies allow."""

import math

import numpy as np
import shapely
import torch

from necs.geometry.neighbours import neighbours
from necs.geometry.site import Site
from necs.geometry.storeys import describe
from necs.recording import SCENE_COLUMNS, Recording

MOST_DENSITY = 9.0  # people per m², which real crowds reach only in a fatal crush
CRUSH = "The simulation packs"  # how the warning begins, by which a report puts it first
REMEDY = "With model.jam_rules=true, rules keep bodies apart and clear jams."
_RADIUS = 1.0  # m
_LEAST_ROOM = 1.5  # m²; in less, one person more or fewer would decide
_DISCS = 1000  # that are cut by the walls
_ROWS_COUNTED = 20_000


def describe_crush(recording: Recording) -> str | None:
    """Say so if the floor within 1 m of somebody holds impossibly many, that person included."""
    table = recording.table
    if table.empty:
        return None
    when = [name for name in (*SCENE_COLUMNS, "t") if name in table]
    instant = table.groupby(when).ngroup().to_numpy()
    rows = np.flatnonzero(np.isin(instant, _fullest(instant, table[["x", "y"]].to_numpy())))
    site, position = recording.site, table[["x", "y"]].to_numpy()[rows]
    edges = neighbours(
        site, torch.tensor(position), torch.tensor(instant[rows]), _RADIUS, through_walls=True
    )
    people = 1 + torch.bincount(edges[1], minlength=len(rows)).numpy()
    densities = people / _room(site, position, people)
    if (density := densities.max()) <= MOST_DENSITY:
        return None
    t, x, y = table[["t", "x", "y"]].iloc[rows[densities.argmax()]]
    place = describe(site, (x, y), "x = {:.0f} m, y = {:.0f} m")
    return (
        f"{CRUSH} {density:.1f} people on a square metre, around {place} at {t:,.0f} s. Bodies "
        f"leave room for no more than about {MOST_DENSITY:g}, so its flows and times cannot be "
        "trusted."
    )


def _room(site: Site, position: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Return the floor `[n]` in m² around each `position` `[n, 2]`, less walls where it matters."""
    room, points = np.full(len(position), math.pi * _RADIUS**2), shapely.points(position)
    if site.walled and site.periodic == "none":
        many = np.flatnonzero(people > MOST_DENSITY * _LEAST_ROOM)
        many = many[shapely.intersects(site.walkable, points[many])]
        near = many[shapely.dwithin(site.walkable.boundary, points[many], _RADIUS)]
        near = near[np.argsort(-people[near])[:_DISCS]]
        floor = shapely.intersection(shapely.buffer(points[near], _RADIUS), site.walkable)
        room[near] = shapely.area(floor).clip(_LEAST_ROOM)
    return room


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
