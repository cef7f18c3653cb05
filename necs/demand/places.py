"""Entrances, exits and stops, from the points at which people were seen to use them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from string import ascii_lowercase

import numpy as np
import shapely
from scipy.special import expit
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry
from shapely.ops import substring
from sklearn.cluster import DBSCAN, KMeans

from necs.errors import NecsError
from necs.scenarios.placement import Floor

_AT_EXIT = 3.0  # m within which a point belongs to one of the site's exits
_PER_CELL, _MOST_CELLS = 8, 60  # points in each of the cells that clusters are made of
_LOOSEST = 1.3  # times the floor under its cells that a cluster's rectangle may have
_SMALLEST = 0.01  # share of all points, below which a cluster joins its neighbour
_SHORTEST, _OF_SITE = 7.0, 0.2  # a place may be as long as that in m, or that share of the site
_WIDE = 4.0  # m, from which on an exit may turn out to be several doors
_BEYOND = 0.3  # m past an exit, from which on the tracks say where it really is
# A further part must gain so many nats, and so many for each passenger of the site. The second
# keeps the file short however long the recording is.
_GAIN, _GAIN_EACH = 15.0, 0.005
_STRAY = 3.0  # times the median distance from a cluster's middle
_NEAR = 2.0  # m within which stops are counted
_POPULAR, _FEWEST_NEAR = 3, 5  # times the floor's average, and stops, that make a popular spot
_MOST_STOPS = 5

_Found = dict[str, tuple[BaseGeometry, np.ndarray]]  # by name, a shape and the points that it has
THIN = 0.4  # m, the least half side of a place
_BLUR = 0.2  # m over which the use of a place fades at its edge
_STRAYS = 1e-3  # the likelihood of a point far outside, so that a few of them decide nothing
_CUTS = np.linspace(0.1, 0.9, 17)  # the quantiles at which a cut is tried
_FEWEST = 20  # points in a part
_MOST_PARTS = 6


@dataclass(frozen=True, eq=False)
class Places:
    shapes: dict[str, BaseGeometry]
    of_point: np.ndarray  # [N], the name of each point's place


def whole_of(name: str) -> str:
    """Return the name of the whole place, such as `exit_1` for its part `exit_1a`."""
    return re.sub(r"(?<=\d)[a-z]$", "", name)


def find_entrances(points: np.ndarray, floor: Floor) -> Places:
    """Return places that cover the `points` `[N, 2]` at which people were first seen."""
    clusters = _clusters(points, np.arange(len(points)), floor)
    alike = np.zeros(len(points), dtype=int)
    return _places(points, _in_parts("entrance", points, alike, clusters, floor))


def find_exits(points: np.ndarray, heading: np.ndarray, stream: np.ndarray, floor: Floor) -> Places:
    """Return the site's exits at which tracks end, and clusters of the other ends.

    The tracks end at `points` `[N, 2]` with a `heading` `[N, 2]`. `stream` `[N]` numbers the
    entrances that they came from.
    """
    exits = dict(enumerate(floor.site.exits, 1))
    exits = {number: x for number, x in exits.items() if x.intersects(floor.site.walkable)}
    exit_of = _nearest_exit(points, list(exits.values()))
    found: _Found = {}
    for order, (number, way_out) in enumerate(exits.items()):
        if len(who := np.flatnonzero(exit_of == order)):
            parts = _used_parts(way_out, points[who], stream[who], _least_gain(points), floor)
            ends = [(shape, who[part]) for shape, part in parts]
            ends = [(_as_far_as(shape, points[x], heading[x], floor), x) for shape, x in ends]
            found |= _lettered(f"exit_{number}", ends, always=ends[0][0] is not way_out)
    if clusters := _clusters(points, np.flatnonzero(exit_of < 0), floor):
        found |= _in_parts("way_out", points, stream, clusters, floor, at_least_one=not found)
    return _places(points, found)


def find_stops(points: np.ndarray, floor: Floor) -> Places:
    """Return the popular spots among `points` `[N, 2]`, such as a counter, and the hall around."""
    expected = len(points) * np.pi * _NEAR**2 / floor.site.walkable.area
    fewest = max(_FEWEST_NEAR, round(_POPULAR * expected))
    spot = DBSCAN(_NEAR, min_samples=fewest).fit_predict(points)
    spots = sorted((np.flatnonzero(spot == x) for x in range(spot.max() + 1)), key=len)[::-1]
    stops = [(_shape(points[who], floor), who) for who in spots[:_MOST_STOPS]]
    others = np.setdiff1d(np.arange(len(points)), [x for _, who in stops for x in who])
    if len(others) >= _FEWEST_NEAR or not stops:
        stops.append((_on_floor(outline_of(points[others]), floor), others))
    return _places(points, {f"stop_{number}": x for number, x in enumerate(stops, 1)})


def outline_of(points: np.ndarray) -> BaseGeometry:
    """Return a plain polygon around `points` `[N, 2]`."""
    hull = shapely.multipoints(points).convex_hull
    return _rounded(hull.buffer(0.6, cap_style="square", quad_segs=1).simplify(0.4))


def _longest(floor: Floor) -> float:
    low, high = np.reshape(floor.site.walkable.bounds, (2, 2))
    return max(_SHORTEST, _OF_SITE * float(np.hypot(*(high - low))))


def _least_gain(points: np.ndarray) -> float:
    return max(_GAIN, _GAIN_EACH * len(points))


def _used_parts(
    way_out: BaseGeometry, points: np.ndarray, stream: np.ndarray, least_gain: float, floor: Floor
) -> list[tuple[BaseGeometry, np.ndarray]]:
    """Return an exit with all `points`, or its parts with theirs if it is long or used unevenly."""
    whole = [(way_out, np.arange(len(points)))]
    if way_out.length <= _WIDE or way_out.is_closed or way_out.area:
        return whole
    along = shapely.line_locate_point(way_out, shapely.points(points))
    count = min(int(way_out.length / _longest(floor)) + 1, len(ascii_lowercase))
    stretch = np.minimum(along / way_out.length * count, count - 1).astype(int)
    parts = [np.flatnonzero(stretch == number) for number in np.unique(stretch)]
    parts = even_parts(along[:, None], stream, least_gain, parts)
    if count == len(parts) == 1:
        return whole
    pieces = []
    for who in parts:
        middle, reach = along[who].mean(), max(3**0.5 * along[who].std(), THIN)
        pieces.append((_rounded(substring(way_out, max(middle - reach, 0), middle + reach)), who))
    return pieces


def _as_far_as(
    way_out: BaseGeometry, points: np.ndarray, heading: np.ndarray, floor: Floor
) -> BaseGeometry:
    """Move an exit out to the `points` at which tracks end, if those lie beyond it.

    It never moves in, as people would then leave before a door that a planner may want to narrow.
    """
    nearest = shapely.get_coordinates(shapely.shortest_line(shapely.points(points), way_out))[1::2]
    shift = np.median(points - nearest, axis=0)
    if np.hypot(*shift) < _BEYOND or shift @ heading.mean(0) <= 0:
        return way_out
    moved = _rounded(translate(way_out, *shift))
    return moved if floor.site.walkable.contains(moved.centroid) else way_out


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
        sides = 2 * np.maximum(extent(points[np.concatenate([clusters[a], clusters[b]])])[2], THIN)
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
    centre, axes, reach = extent(points)
    along, across = np.maximum(reach, THIN)[:, None] * axes
    return shapely.Polygon(
        centre + np.array([along + across, along - across, -along - across, across - along])
    )


def _in_parts(
    kind: str,
    points: np.ndarray,
    stream: np.ndarray,
    clusters: list[np.ndarray],
    floor: Floor,
    at_least_one: bool = True,
) -> _Found:
    """Number the clusters from the busiest down, leave out tiny ones, and cut up uneven ones."""
    found: _Found = {}
    for number, who in enumerate(sorted(clusters, key=len, reverse=True), 1):
        if len(who) >= max(3, _SMALLEST * len(points)) or (at_least_one and not found):
            parts = [who[x] for x in even_parts(points[who], stream[who], _least_gain(points))]
            found |= _lettered(f"{kind}_{number}", [(_shape(points[x], floor), x) for x in parts])
    return found


def _lettered(
    name: str, parts: list[tuple[BaseGeometry, np.ndarray]], always: bool = False
) -> _Found:
    if len(parts) == 1 and not always:
        return {name: parts[0]}
    return {name + letter: part for letter, part in zip(ascii_lowercase, parts, strict=False)}


def _places(points: np.ndarray, found: _Found) -> Places:
    """Stray points go to the nearest place."""
    shapes = {name: shape for name, (shape, _) in found.items()}
    place = np.argmin([x.distance(shapely.points(points)) for x in shapes.values()], axis=0)
    for number, (_, who) in enumerate(found.values()):
        place[who] = number
    return Places(shapes, np.array(list(shapes))[place])


def _shape(points: np.ndarray, floor: Floor) -> BaseGeometry:
    away = np.hypot(*(points - np.median(points, axis=0)).T)
    centre, axes, reach = extent(core := points[away <= _STRAY * np.median(away)])
    along = max(reach[0], THIN) * axes[0]
    line = shapely.LineString([centre - along, centre + along])
    return _on_floor(_rounded(_rectangle(core) if reach[1] > THIN else line), floor)


def _on_floor(shape: BaseGeometry, floor: Floor) -> BaseGeometry:
    try:
        floor.start_area(shape)
    except NecsError:  # tracks and plan disagree, so take the floor that is nearest
        nearest = shapely.shortest_line(shape.centroid, floor.start_area(None)).coords[1]
        return outline_of(np.array([nearest]))
    return shape


def _rounded(shape: BaseGeometry) -> BaseGeometry:
    return shapely.transform(shape, lambda xy: xy.round(1) + 0.0)  # the sum clears -0.0


def extent(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the centre, axes `[D, D]` and half sides of the box with the points' moments."""
    variance, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T, bias=True)))
    return points.mean(0), axes.T[::-1], np.sqrt(3 * variance[::-1].clip(min=0))


def even_parts(
    points: np.ndarray, stream: np.ndarray, least_gain: float, parts: list[np.ndarray] | None = None
) -> list[np.ndarray]:
    """Return which of `points` `[N, D]` lie in each part, in their order along the place.

    A part is cut in two for as long as that raises the log-likelihood of the points by `least_gain`
    nats. Each `stream` `[N]` of people has its own shares of the parts, so a wide exit is also cut
    if people from different entrances keep to different sides of it. `parts` are those to begin
    with.
    """
    parts = list(parts or [np.arange(len(points))])
    cuts = [_best_cut(points[who], stream[who]) for who in parts]
    while len(parts) < _MOST_PARTS:
        best = int(np.argmax([gain for gain, _ in cuts]))
        if cuts[best][0] < least_gain:
            break
        who, (_, beyond) = parts[best], cuts[best]
        halves = [who[~beyond], who[beyond]]
        parts[best : best + 1] = halves
        cuts[best : best + 1] = [_best_cut(points[half], stream[half]) for half in halves]
    longer = np.ptp(points, axis=0).argmax()
    return sorted(parts, key=lambda who: points[who, longer].mean())


def _best_cut(points: np.ndarray, stream: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the gain in nats of the best cut, and which points `[N]` lie beyond it."""
    whole = np.log(_density(points, points) + _STRAYS).sum()

    def gain(beyond: np.ndarray) -> float:
        share = np.bincount(stream, beyond)[stream] / np.bincount(stream)[stream]
        near, far = (_density(points, points[side]) for side in (~beyond, beyond))
        return float(np.log((1 - share) * near + share * far + _STRAYS).sum() - whole)

    tried = ((gain(beyond), beyond) for beyond in _cuts(points))
    return max(tried, key=lambda cut: cut[0], default=(-np.inf, np.zeros(0, dtype=bool)))


def _cuts(points: np.ndarray) -> Iterator[np.ndarray]:
    for along in extent(points)[1] @ points.T:
        for mark in np.quantile(along, _CUTS):
            if _FEWEST <= (beyond := along > mark).sum() <= len(points) - _FEWEST:
                yield beyond


def _density(at: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the probability density `[N]` of an even spread over the box of `points`."""
    centre, axes, reach = extent(points)
    offset, reach = np.abs((at - centre) @ axes.T), np.maximum(reach, THIN)
    inside = expit((reach - offset) / _BLUR) - expit((-reach - offset) / _BLUR)
    return np.asarray((inside / (2 * reach)).prod(1))
