"""A station as people meet it: a floor to walk on, and the lanes that lead on from it.

No simulator has seen a stair or a gate. So each of them is cut out of the floor that a simulator is
shown, and is crossed in lanes by the rules of `passages.py`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError, about
from necs.geometry.corners import unit
from necs.geometry.site import Site
from necs.geometry.storeys import describe, locate, storeys_of, with_floor
from necs.scenarios.facilities import Counter, Escalator, Flight, Gate, Going
from necs.scenarios.footprints import Footprint, cut_out, of_flight, of_gate

Facility = Gate | Counter | Flight

_THRESHOLD = 0.1  # m by which a lane reaches onto the floor at each end
_LANE, _BELT_LANE, _NARROWEST_LANE = 0.6, 0.5, 0.4  # m
_IN_A_GATE = 1.0  # m/s, the fastest that anybody passes one
_OVERLAP = 0.05  # m² that two footprints may share, as drawings are not exact
_BLANK = defaultdict[str, Any](  # gives each field its type and shape, even without any lane
    float,
    dict.fromkeys(("facility", "rank", "opposite"), 0)
    | dict.fromkeys(("forwards", "serves", "is_counter"), False)
    | dict.fromkeys(("entry", "exit", "start", "end"), (0.0, 0.0)),
)


@dataclass(frozen=True, eq=False)
class Lanes:
    """K lanes, each of which takes one file of people one way. Every field has a row for each."""

    facility: np.ndarray  # its number among those of the layout
    forwards: np.ndarray  # bool: up a flight, or rightwards through a gate
    rank: np.ndarray  # among the facility's lanes in this direction, from the right
    opposite: np.ndarray  # the lane that shares its floor, or −1
    serves: np.ndarray  # bool, for a gate or a counter
    is_counter: np.ndarray  # bool; people are served at its entry, and stay on the floor
    entry: np.ndarray  # [K, 2] m
    exit: np.ndarray  # [K, 2] m
    start: np.ndarray  # [K, 2] m, where the tracks show its entry: on the storey of a flight's foot
    end: np.ndarray  # [K, 2] m, likewise
    width: np.ndarray  # m
    headway: np.ndarray  # s between two people at capacity
    spread: np.ndarray  # s, the standard deviation of that
    line: np.ndarray  # the share of its length at which a gate's line lies
    speed: np.ndarray  # these three are those of `Going`
    of_own: np.ndarray
    stiffness: np.ndarray

    @classmethod
    def of(cls, facilities: list[list[dict[str, Any]]]) -> Self:
        """Gather the lanes of each facility. `opposite` counts within one facility at first."""
        rows: list[dict[str, Any]] = []
        for number, lanes in enumerate(facilities):
            first = len(rows)
            for lane in lanes:
                opposite = lane["opposite"] + first * (lane["opposite"] >= 0)
                rows.append(lane | {"facility": number, "opposite": opposite})
        columns = {x.name: [row[x.name] for row in [_BLANK, *rows]] for x in fields(cls)}
        return cls(**{name: np.array(values)[1:] for name, values in columns.items()})

    def __len__(self) -> int:
        return len(self.facility)

    @property
    def length(self) -> np.ndarray:
        """The length `[K]` in m on the plan."""
        return np.hypot(*(self.end - self.start).T)

    @property
    def way(self) -> np.ndarray:
        """The direction `[K, 2]` of each; zero for a counter."""
        return unit(self.end - self.start)

    def free_speed(self, lane: Any, preferred: Any) -> np.ndarray:
        """Return the speed in m/s in an empty `lane`, for people of a `preferred` speed."""
        return np.minimum(self.speed[lane], self.of_own[lane] * preferred)

    def free_time(self, lane: Any, preferred: Any) -> np.ndarray:
        """Return the time in s that an empty `lane` takes, with its service."""
        walked = self.length[lane] / self.free_speed(lane, preferred)
        return np.maximum(walked, self.headway[lane] * self.serves[lane])


@dataclass(frozen=True, eq=False)
class Layout:
    floor: Site  # on which a simulator moves people
    drawn: Site  # on which the tracks lie, with each flight on the storey of its foot
    facilities: dict[str, Facility]  # by key, such as `gates.g1`
    footprints: dict[str, Footprint]  # of all but the counters
    lanes: Lanes

    @classmethod
    def of(cls, site: Site, facilities: Mapping[str, Facility]) -> Self:
        """Fit the `facilities` into the site, or refuse by its key one that does not fit."""
        footprints = _footprints(site, facilities)
        floor = drawn = site
        if footprints:
            floor = with_floor(site, cut_out(site.walkable, list(footprints.values())))
        if footprints and storeys_of(site):
            inside = (footprint.as_floor() for footprint in footprints.values())
            drawn = with_floor(site, shapely.union_all([floor.walkable, *inside]))
        lanes = []
        for key, facility in facilities.items():
            with about(key):
                lanes.append(list(_lanes(site, facility, footprints.get(key))))
                _require_floor(floor, lanes[-1])
        return cls(floor, drawn, dict(facilities), footprints, Lanes.of(lanes))

    def require_tracks(self, shape: BaseGeometry) -> None:
        """Refuse a line or an area that lies on a flight, but on the storey of its head."""
        for key, footprint in self.footprints.items():
            for well in footprint.openings()[1:]:
                inside = shape.intersection(well.buffer(-0.02)).difference(self.drawn.walkable)
                if (inside.area or inside.length) > (shape.area or shape.length) / 2:
                    raise NecsError(
                        f"it lies on {key}, whose people count to the storey of its foot; "
                        "draw it there"
                    )


def _footprints(site: Site, facilities: Mapping[str, Facility]) -> dict[str, Footprint]:
    found: dict[str, Footprint] = {}
    for key, facility in facilities.items():
        with about(key):
            if site.periodic != "none" or not site.walled:
                raise NecsError("it needs a site with walls all round, which is not periodic")
            if isinstance(facility, Counter):
                continue
            new = (
                of_gate(site, facility) if isinstance(facility, Gate) else of_flight(site, facility)
            )
            for other, old in found.items():
                if new.shape.intersection(old.shape).area > _OVERLAP:
                    raise NecsError(f"it overlaps {other}; move one of the two")
            found[key] = new
    return found


def _require_floor(floor: Site, lanes: list[dict[str, Any]]) -> None:
    for point in (lane[end] for lane in lanes for end in ("entry", "exit")):
        if not shapely.contains_xy(floor.walkable, *point):
            raise NecsError(
                f"there is no free floor for it at {describe(floor, point)}; keep it 1 m clear of "
                "the walls, gates and stairs that stand in its way"
            )


def _lanes(site: Site, facility: Facility, footprint: Footprint | None) -> Iterator[dict[str, Any]]:
    if footprint is None:
        assert isinstance(facility, Counter)
        for point in shapely.get_coordinates(locate(site, facility.at, facility.storey)):
            ends = dict.fromkeys(("entry", "exit", "start", "end"), point)
            place = {"forwards": True, "rank": 0, "opposite": -1, "line": 0.0, "width": _LANE}
            yield ends | place | _service(facility)
    elif isinstance(facility, Gate):
        ways = {"both": [True, False], "rightwards": [True], "leftwards": [False], "closed": []}
        for lane in _side_by_side(footprint, 1, ways[facility.passes]):
            yield lane | _service(facility)
    else:
        assert isinstance(facility, Flight)
        yield from _of_flight(facility, footprint)


def _service(server: Gate | Counter) -> dict[str, Any]:
    times = {"headway": server.service, "spread": server.service_spread}
    kind = {"serves": True, "is_counter": isinstance(server, Counter)}
    return times | kind | _motion(Going(_IN_A_GATE, math.inf))


def _motion(going: Going) -> dict[str, float]:
    return {"speed": going.speed, "of_own": going.of_own, "stiffness": going.stiffness}


def _of_flight(flight: Flight, footprint: Footprint) -> Iterator[dict[str, Any]]:
    ways = {"both": [True, False], "up": [True], "down": [False], "closed": []}[flight.runs]
    if footprint.width < len(ways) * _NARROWEST_LANE:
        raise NecsError(
            f"it is {footprint.width:.2f} m wide, so two cannot pass; give runs as up or down"
        )
    usual = _BELT_LANE if isinstance(flight, Escalator) else _LANE
    count = max(round(footprint.width / usual), len(ways), 1)
    goings = {up: flight.going(footprint.run, up) for up in ways}
    for lane in _side_by_side(footprint, count, ways):
        going = goings[lane["forwards"]]
        times = {"headway": 1 / (going.capacity * lane["width"]), "spread": 0.0}
        kind = {"serves": False, "is_counter": False}
        yield lane | times | kind | _motion(going)


def _side_by_side(footprint: Footprint, count: int, ways: list[bool]) -> Iterator[dict[str, Any]]:
    """Yield where `count` lanes lie in each of the `ways`, which are forwards or not."""
    for track in range(count):
        share = (track + 0.5) / count
        first, last = (x[0] + share * (x[1] - x[0]) for x in (footprint.first, footprint.last))
        beyond = _THRESHOLD * (last - first) / np.hypot(*(last - first))
        on_floor = first - beyond, last + beyond + footprint.lift
        # On the storey of its foot, a flight ends at a wall.
        drawn = on_floor[0], last - beyond / 10 if footprint.lift.any() else on_floor[1]
        line = (_THRESHOLD + footprint.line * footprint.run) / (footprint.run + 2 * _THRESHOLD)
        for forwards in ways:
            order = 1 if forwards else -1
            ends = *on_floor[::order], *drawn[::order]
            yield dict(zip(("entry", "exit", "start", "end"), ends, strict=True)) | {
                "forwards": forwards,
                "rank": track if forwards else count - 1 - track,
                "opposite": 2 * track + forwards if len(ways) == 2 else -1,
                "width": footprint.width / count,
                "line": line if forwards else 1 - line,
            }
