"""The gates, counters, stairs, ramps and escalators of a scenario, and its graded areas.

`docs/stations.md` lists their keys, and the sources of their defaults.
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
    """Serves one person at a time."""

    storey: str | None = None
    service: Annotated[float, Field(ge=0.1, le=10_000)]  # s a person, the mean
    service_spread: NonNegativeFloat = 0  # s, the standard deviation


class Gate(Server):
    at: StraightLine
    passes: Literal["both", "rightwards", "leftwards", "closed"] = "both"
    service: Annotated[float, Field(ge=0.1, le=10_000)] = 2.4


class Counter(Server):
    at: Geometry

    @model_validator(mode="after")
    def _is_points(self) -> Self:
        if self.at.geom_type not in ("Point", "MultiPoint"):
            raise ValueError("at is where a person stands to be served: a POINT or a MULTIPOINT")
        return self


class Flight(WithGeometry):
    """A straight way between two heights."""

    foot: StraightLine
    head: StraightLine
    rise: PositiveFloat  # m
    joins: tuple[str, str] | None = None  # the storeys of the foot and of the head
    runs: Literal["both", "up", "down", "closed"] = "both"

    def going(self, run: float, up: bool) -> Going:
        """Return how people go up or down, if the flight is `run` m long on the plan."""
        raise NotImplementedError


class Stair(Flight):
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
    runs: Literal["up", "down", "closed"] = "up"
    belt_speed: _Speed = 0.5  # along the slope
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
    """A part of the floor whose crowding is graded on one of Fruin's scales."""

    at: Place
    storey: str | None = None
    scale: Literal["walkway", "queue", "stair"] = "walkway"
