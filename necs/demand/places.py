"""Entrances, exits and stops, from the points at which people were seen to use them."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from string import ascii_lowercase

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry
from shapely.ops import substring
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture

from necs.core.errors import NecsError
from necs.scenarios.placement import Floor

_AT_EXIT = 3.0  # m within which a point belongs to one of the site's exits
_PER_CELL, _MOST_CELLS = 8, 60  # points in each of the cells that clusters are made of
_LOOSEST = 1.3  # times the floor under its cells that a cluster's rectangle may have
_SMALLEST = 0.01  # share of all points, below which a cluster joins its neighbour
_SHORTEST, _OF_SITE = 7.0, 0.2  # a place may be as long as that in m, or that share of the site
_THIN = 0.4  # m; a place of less than twice this depth is a line
_MANY, _WIDE = 100, 4.0  # people and m, from which on an exit may turn out to be two doors
_FORKED = 0.25  # share of them in its middle third, below which it is
_STRAY = 3.0  # times the median distance from a cluster's middle
_MOST_STOPS = 6
_PER_STOP = 15  # visitors, at least


@dataclass(frozen=True, eq=False)
class Places:
    shapes: dict[str, BaseGeometry]
    of_point: np.ndarray  # [N], the name of each point's place


def find_entrances(points: np.ndarray, floor: Floor) -> Places:
    """Return places that cover the `points` `[N, 2]` at which people were first seen."""
    return _named("entrance", points, _clusters(points, np.arange(len(points)), floor), floor, {})


def find_exits(points: np.ndarray, floor: Floor) -> Places:
    """Return the site's exits at which tracks end, long ones in parts, and clusters of the rest."""
    exits = dict(enumerate(floor.site.exits, 1))
    exits = {number: x for number, x in exits.items() if x.intersects(floor.site.walkable)}
    exit_of = _nearest_exit(points, list(exits.values()))
    given: dict[str, tuple[BaseGeometry, np.ndarray]] = {}
    for order, (number, way_out) in enumerate(exits.items()):
        if len(who := np.flatnonzero(exit_of == order)):
            given |= _used_parts(f"exit_{number}", way_out, points, who, _longest(floor))
    clusters = _clusters(points, np.flatnonzero(exit_of < 0), floor)
    return _named("way_out", points, clusters, floor, given)


def find_stops(points: np.ndarray, floor: Floor) -> Places:
    """Return the parts of a Gaussian mixture, which tells a counter from a hall to linger in."""
    most = min(max(len(points) // _PER_STOP, 1), _MOST_STOPS)
    mixtures = [
        GaussianMixture(count, reg_covar=0.1, n_init=4, random_state=0).fit(points)
        for count in range(1, most + 1)
    ]
    part = min(mixtures, key=lambda mixture: mixture.bic(points)).predict(points)
    return _named("stop", points, [np.flatnonzero(part == x) for x in range(most)], floor, {})


def outline_of(points: np.ndarray) -> BaseGeometry:
    """Return a plain polygon around `points` `[N, 2]`."""
    hull = shapely.multipoints(points).convex_hull
    return _rounded(hull.buffer(0.6, cap_style="square", quad_segs=1).simplify(0.4))


def _longest(floor: Floor) -> float:
    low, high = np.reshape(floor.site.walkable.bounds, (2, 2))
    return max(_SHORTEST, _OF_SITE * float(np.hypot(*(high - low))))


def _used_parts(
    name: str, way_out: BaseGeometry, points: np.ndarray, who: np.ndarray, longest: float
) -> dict[str, tuple[BaseGeometry, np.ndarray]]:
    """Return an exit with its users `who`: in parts if it is long, or used mainly at both ends."""
    if not way_out.length or way_out.is_closed:
        return {name: (way_out, who)}
    along = shapely.line_locate_point(way_out, shapely.points(points[who]))
    in_middle = np.mean(np.abs(along / way_out.length - 1 / 2) < 1 / 6)
    is_forked = len(who) >= _MANY and way_out.length > _WIDE and in_middle < _FORKED
    count = min(max(int(way_out.length / longest) + 1, 1 + is_forked), len(ascii_lowercase))
    if count == 1:
        return {name: (way_out, who)}
    part, parts = np.minimum(along / way_out.length * count, count - 1).astype(int), {}
    for number in np.unique(part):
        used = along[part == number]
        reach = max(3**0.5 * used.std(), _THIN)
        piece = substring(way_out, max(used.mean() - reach, 0), used.mean() + reach)
        parts[name + ascii_lowercase[number]] = _rounded(piece), who[part == number]
    return parts


def _nearest_exit(points: np.ndarray, exits: list[BaseGeometry]) -> np.ndarray:
    """Return the number `[N]` of the exit at which each point lies, or -1."""
    distance = [
        np.full(len(points), _AT_EXIT),
        *(x.distance(shapely.points(points)) for x in exits),
    ]
    return np.argmin(distance, axis=0) - 1


def _clusters(points: np.ndarray, who: np.ndarray, floor: Floor) -> list[np.ndarray]:
    """Cut the points `who` into small cells, and merge those for as long as a rectangle fits."""
    if not len(who):
        return []
    distinct = len(np.unique(points[who], axis=0))
    count = min(len(who) // _PER_CELL + 1, _MOST_CELLS, distinct)
    cell = KMeans(count, n_init=1, random_state=0).fit_predict(points[who])
    clusters = {int(x): who[cell == x] for x in np.unique(cell)}
    covers = {x: _rectangle(points[members]) for x, members in clusters.items()}
    longest = _longest(floor)

    @cache
    def waste(a: int, b: int) -> float:
        sides = 2 * np.maximum(
            _extent(points[np.concatenate([clusters[a], clusters[b]])])[2], _THIN
        )
        return sides.prod() / (covers[a] | covers[b]).area if sides[0] <= longest else np.inf

    while len(clusters) > 1:
        a, b = min(combinations(clusters, 2), key=lambda pair: waste(*pair))
        if waste(a, b) > _LOOSEST:
            break
        merged = max(covers) + 1
        clusters[merged] = np.concatenate([clusters.pop(a), clusters.pop(b)])
        covers[merged] = covers[a] | covers[b]
    return list(clusters.values())


def _rectangle(points: np.ndarray) -> shapely.Polygon:
    centre, axes, reach = _extent(points)
    along, across = np.maximum(reach, _THIN)[:, None] * axes
    return shapely.Polygon(
        centre + np.array([along + across, along - across, -along - across, across - along])
    )


def _extent(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the centre, axes `[2, 2]` and half sides of the rectangle with the points' moments."""
    variance, axes = np.linalg.eigh(np.cov(points.T, bias=True))
    return points.mean(0), axes.T[::-1], np.sqrt(3 * variance[::-1].clip(min=0))


def _named(
    kind: str,
    points: np.ndarray,
    clusters: list[np.ndarray],
    floor: Floor,
    given: dict[str, tuple[BaseGeometry, np.ndarray]],
) -> Places:
    """Number the clusters from the busiest down. Stray points go to the nearest place."""
    found = dict(given)
    for number, who in enumerate(sorted(clusters, key=len, reverse=True), 1):
        if len(who) >= max(3, _SMALLEST * len(points)) or (len(who) and not found):
            found[f"{kind}_{number}"] = _shape(points[who], floor), who
    shapes = {name: shape for name, (shape, _) in found.items()}
    place = np.argmin([x.distance(shapely.points(points)) for x in shapes.values()], axis=0)
    for number, (_, who) in enumerate(found.values()):
        place[who] = number
    return Places(shapes, np.array(list(shapes))[place])


def _shape(points: np.ndarray, floor: Floor) -> BaseGeometry:
    away = np.hypot(*(points - np.median(points, axis=0)).T)
    centre, axes, reach = _extent(core := points[away <= _STRAY * np.median(away)])
    along = max(reach[0], _THIN) * axes[0]
    line = shapely.LineString([centre - along, centre + along])
    shape = _rounded(_rectangle(core) if reach[1] > _THIN else line)
    try:
        floor.start_area(shape)
    except NecsError:  # tracks and plan disagree, so take the floor that is nearest
        nearest = shapely.shortest_line(shape.centroid, floor.start_area(None)).coords[1]
        return outline_of(np.array([nearest]))
    return shape


def _rounded(shape: BaseGeometry) -> BaseGeometry:
    return shapely.transform(shape, lambda xy: xy.round(1) + 0.0)  # the sum clears -0.0
