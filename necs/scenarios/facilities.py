"""The gates, counters, stairs, ramps and escalators of a scenario, and its graded areas.

The manual takes its tables from these docstrings.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator
from scipy.optimize import brentq, minimize_scalar

from necs.errors import NecsError
from necs.scenarios.places import Geometry, Place, StraightLine, WithGeometry

JAM_DENSITY = 5.4  # per m² (Weidmann 1993)
_LEVEL_SPEED, LEVEL_CAPACITY = 1.34, 1.22  # m/s and 1/(m s), from the same source
_STAIR_SPEEDS, _STAIR_CAPACITIES = (0.61, 0.69), (0.85, 0.98)  # likewise, up and down
_ON_A_BELT = 2.5  # people per m², which is 75 a minute on a belt of 1 m at 0.5 m/s
_DENSEST = 3.5  # people per m² at which anybody could still move at full speed
_RIGID = 1e3  # per m², a stiffness with which the room ahead slows nobody

_Speed = Annotated[float, Field(ge=0.05, le=5)]  # m/s
_Capacity = Annotated[float, Field(ge=0.01, le=20)]  # people per m and s


@dataclass(frozen=True)
class Going:
    """How people move through a passage in one direction.

    Their free speed v₀ is `speed`, or the share `of_own` of their preferred speed if that is less.
    At a density ρ they go at v₀ (1 − exp(−γ (1/ρ − 1/5.4))), after Weidmann (1993).
    """

    speed: float  # m/s, horizontally
    capacity: float  # people per m and s
    of_own: float = math.inf
    stiffness: float = _RIGID  # γ, per m²


def stiffness_for(speed: float, capacity: float) -> float:
    """Return the γ with which the flow at a free `speed` peaks at `capacity`."""

    def peak(stiffness: float) -> float:
        def against(density: float) -> float:
            return density * speed * math.expm1(-stiffness * (1 / density - 1 / JAM_DENSITY))

        return -minimize_scalar(against, bounds=(1e-3, JAM_DENSITY)).fun

    return float(brentq(lambda stiffness: peak(stiffness) - capacity, 1e-4, _RIGID))


class Server(WithGeometry):
    """Serves one person at a time.

    Attributes:
        storey: The storey on which it stands, if the site has several.
        service: The mean time in s for each person.
        service_spread: The standard deviation in s of that time, which is log-normal.
    """

    storey: str | None = None
    service: Annotated[float, Field(ge=0.1, le=10_000)]
    service_spread: NonNegativeFloat = 0


class Gate(Server):
    """A ticket gate, or any other line that one person passes at a time.

    It takes up its whole aisle, or 0.4 m on each side of its line if it has none, and a person
    takes their service to get through that. A gate that passes people both ways serves whoever came
    first, and loses 1.5 s at each change of direction.

    Attributes:
        at: A straight line across its opening.
        passes: `both`, `closed`, or `rightwards` or `leftwards` as seen from its line's first
            point.
        service: The mean time in s for each person. Planners allow 25 people a minute.
    """

    at: StraightLine
    passes: Literal["both", "rightwards", "leftwards", "closed"] = "both"
    service: Annotated[float, Field(ge=0.1, le=10_000)] = 2.4


class Counter(Server):
    """A counter, to which people go if one of their `stops` names it.

    To step up to it is part of the service.

    Attributes:
        at: The point at which a person is served, or a `MULTIPOINT` with one for each window.
    """

    at: Geometry

    @model_validator(mode="after")
    def _is_points(self) -> Self:
        if self.at.geom_type not in ("Point", "MultiPoint"):
            raise ValueError("at is where a person stands to be served: a POINT or a MULTIPOINT")
        return self


class Flight(WithGeometry):
    """A straight way between two heights, which is the floor between its two lines.

    Draw one that turns as a straight one of the same length, or as several flights with a storey
    for each landing. Leave a landing 2 m of length if people use it both ways. Nobody can start,
    stop or arrive on a flight. In the results, whoever is on it counts to the storey of its foot.

    Attributes:
        foot: The line at its lower end.
        head: The line at its upper end.
        rise: Its height in m.
        joins: The storeys of its foot and of its head, if the site has several.
        runs: `both`, `up`, `down` or `closed`.
    """

    foot: StraightLine
    head: StraightLine
    rise: PositiveFloat
    joins: tuple[str, str] | None = None
    runs: Literal["both", "up", "down", "closed"] = "both"

    def going(self, run: float, up: bool) -> Going:
        """Return how people go up or down, if the flight is `run` m long on the plan."""
        raise NotImplementedError


class Stair(Flight):
    """A stair, whose defaults are those of Weidmann (1993).

    Attributes:
        speed_up: The horizontal speed in m/s of somebody alone, who never exceeds their own
            preferred speed. By default it is 0.61.
        speed_down: The same downwards, by default 0.69.
        capacity_up: The most people per metre of width and second. By default it is 0.85, and
            changes in proportion to the speed.
        capacity_down: The same downwards, by default 0.98.
    """

    speed_up: _Speed | None = None
    speed_down: _Speed | None = None
    capacity_up: _Capacity | None = None
    capacity_down: _Capacity | None = None

    def going(self, run: float, up: bool) -> Going:
        way = "up" if up else "down"
        usual, most = self._usual(run, up)
        given = getattr(self, f"speed_{way}")
        speed = given or usual
        capacity = getattr(self, f"capacity_{way}") or most * speed / usual
        _require_room(f"capacity_{way}", capacity, speed)
        return self._going(speed, capacity, is_given=given is not None)

    def _usual(self, run: float, up: bool) -> tuple[float, float]:
        return _STAIR_SPEEDS[not up], _STAIR_CAPACITIES[not up]

    def _going(self, speed: float, capacity: float, is_given: bool) -> Going:
        return Going(speed, capacity, 1.0, stiffness_for(speed, capacity))


class Ramp(Stair):
    """A ramp, which has the keys of a stair.

    By default, each person's own speed and the level capacity of 1.22 are multiplied by exp(−3.5
    (abs(s + 0.05) − 0.05)) at a slope s, after Tobler (1993), but never by more than 1.
    """

    def _usual(self, run: float, up: bool) -> tuple[float, float]:
        """Scale walking on the level by the hiking function of Tobler (1993), but never up."""
        slope = self.rise / run * (1 if up else -1)
        share = min(1.0, math.exp(-3.5 * (abs(slope + 0.05) - 0.05)))
        return share * _LEVEL_SPEED, share * LEVEL_CAPACITY

    def _going(self, speed: float, capacity: float, is_given: bool) -> Going:
        stiffness = stiffness_for(speed, capacity)
        if is_given:
            return Going(speed, capacity, 1.0, stiffness)
        return Going(math.inf, capacity, speed / _LEVEL_SPEED, stiffness)


class Escalator(Flight):
    """An escalator, on which everybody stands.

    Attributes:
        runs: `up`, `down` or `closed`.
        belt_speed: Its speed in m/s along the slope.
        capacity: The people per metre and second. By default it is 2.5 times `belt_speed`, which
            makes 75 a minute on a belt of 1 m, where Fruin (1971) gives 68 to 90.
    """

    runs: Literal["up", "down", "closed"] = "up"
    belt_speed: _Speed = 0.5
    capacity: _Capacity | None = None

    def going(self, run: float, up: bool) -> Going:
        speed = self.belt_speed * run / math.hypot(run, self.rise)
        capacity = self.capacity or min(_ON_A_BELT * self.belt_speed, _DENSEST * speed)
        _require_room("capacity", capacity, speed)
        return Going(speed, capacity)


def _require_room(key: str, capacity: float, speed: float) -> None:
    if capacity > _DENSEST * speed:
        raise NecsError(
            f"{key}={capacity:g} people per metre and second cannot be reached at {speed:.2f} m/s; "
            f"give at most {_DENSEST * speed:.2f}"
        )


class Area(WithGeometry):
    """A part of the floor whose crowding is graded on one of Fruin's scales.

    Its density is the number of people in it over its floor, so draw it no larger than the crowd
    that it is meant for. Every stair and ramp is graded too.

    Attributes:
        at: A polygon, or the name of one.
        storey: The storey on which it lies, if the site has several.
        scale: `walkway`, `queue` or `stair`.
    """

    at: Place
    storey: str | None = None
    scale: Literal["walkway", "queue", "stair"] = "walkway"
