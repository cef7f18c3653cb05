"""The crowds and inflows of a scenario. The manual takes its tables from these docstrings."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    Tag,
    model_validator,
)

from necs.limits import LONGEST_DURATION, MOST_PEOPLE, MOST_STEPS
from necs.scenarios.places import AnyPlace, Place, WithGeometry

_BOARDING = 30.0  # s for which a train stays after its last passenger is due to get off


def _some_above_zero(table: dict[Any, float]) -> dict[Any, float]:
    if not any(table.values()):
        raise ValueError("give at least one value above 0")
    return table


def _kind(value: Any) -> str:
    return "table" if isinstance(value, Mapping) else ""


_Size = Annotated[int, Field(gt=0, le=MOST_PEOPLE)]
_Amount = Annotated[float, Field(ge=0, le=MOST_PEOPLE)]
_Time = Annotated[float, Field(ge=0, le=LONGEST_DURATION)]
_NotAllZero = AfterValidator(_some_above_zero)
_Shares = Annotated[dict[str, _Amount], _NotAllZero]
# With a discriminator, a mistake is reported for the form that was typed, and not for both.
_Sizes = Annotated[
    Annotated[_Size, Tag("")] | Annotated[dict[_Size, _Amount], _NotAllZero, Tag("table")],
    Discriminator(_kind),
]
_Rates = Annotated[
    Annotated[_Amount, Tag("")]
    | Annotated[dict[NonNegativeFloat, _Amount], _NotAllZero, Tag("table")],
    Discriminator(_kind),
]


class Stop(WithGeometry):
    """A place on the way, at which some of the groups wait before they go on.

    The wait begins within `arrival_radius` of the point, or within 2 m for somebody who is held up
    there. A stop serves any number of people at once, unless it is a counter.

    Attributes:
        at: Any geometry or the name of a counter. Each group goes to a random point of it.
        wait: The mean wait in s. With 0, the stop is a point to pass.
        wait_spread: The standard deviation in s of the wait, which is log-normal.
        share: The share of the groups that make this stop.
        spots: The number of points in the place that they go to in turn, with a wait at each.
    """

    at: Place
    wait: NonNegativeFloat = 0
    wait_spread: NonNegativeFloat = 0
    share: Annotated[float, Field(ge=0, le=1)] = 1
    spots: Annotated[int, Field(gt=0, le=100)] = 1

    @model_validator(mode="after")
    def _spreads_a_wait(self) -> Self:
        if self.wait_spread and not self.wait:
            raise ValueError("wait_spread needs a wait above 0")
        return self


class Party(WithGeometry):
    """People who share the places that they start from, and their aims.

    Somebody has arrived on reaching any part of the goal within 6 m of their own point of it. Only
    a random point of a polygon must be reached itself. Shares are met to within a few groups.

    Attributes:
        area: Where they start: polygons, lines, or one point for each person or group. By default
            it is the whole site.
        areas: In place of `area`, several names with shares, which need not add up to 1.
        goal: Where they go, as any geometry.
        goals: In place of `goal`, several names with shares.
        goal_point: With `nearest`, each person heads for the goal's point that is nearest on foot,
            and the party spreads over up to 6 m of its width. With `random`, each group heads for
            any point of it.
        stops: The places to go to first, in order.
        direction: In place of a goal, a direction such as `[1, 0]`, or `random` to keep going as
            one is going. People with neither stand.
        either_way: Whether each group takes the direction or its opposite by chance.
        speed: The mean preferred speed in m/s.
        speed_spread: Its standard deviation in m/s. The distribution is normal, and is cut off at
            2.5 standard deviations.
        group_size: The size of all groups, or the shares of people by size, as in `{1: 0.7, 2:
            0.3}`. Members start abreast, 1 m apart.
        at_rest: Whether people start standing.
        delay: The mean time in s for which each group stays where it appears. Nobody can push it
            aside.
        delay_spread: The standard deviation in s of that time, which is log-normal.
        boards: The inflow that is their train, for which they wait at their last stop. The doors
            open once all of that round have got off. A train has room for all, and whoever misses
            the last one ends as `waiting`.
    """

    area: Place | None = None
    areas: _Shares | None = None
    goal: Place | None = None
    goals: _Shares | None = None
    goal_point: Literal["nearest", "random"] = "nearest"
    stops: tuple[Stop, ...] = ()
    direction: tuple[float, float] | Literal["random"] | None = None
    either_way: bool = False
    speed: NonNegativeFloat = 1.3
    speed_spread: NonNegativeFloat = 0.2
    group_size: _Sizes = 1
    at_rest: bool = False
    delay: _Time = 0
    delay_spread: _Time = 0
    boards: str | None = None

    @model_validator(mode="after")
    def _waits_somewhere(self) -> Self:
        if self.delay_spread and not self.delay:
            raise ValueError("delay_spread needs a delay above 0")
        if self.boards is not None and not (self.stops and self.stops[-1].share == 1):
            raise ValueError("boards needs a last stop that all make, to wait at for the train")
        return self

    @model_validator(mode="after")
    def _has_one_aim(self) -> Self:
        for one, several in (("area", "areas"), ("goal", "goals")):
            if getattr(self, one) is not None and getattr(self, several):
                raise ValueError(f"give {one} or {several}, not both")
        if self.has_goal and self.direction is not None:
            raise ValueError("give a goal or a direction, not both")
        if self.direction == (0, 0) or (self.either_way and self.direction is None):
            raise ValueError("give a direction such as [1, 0]")
        if self.stops and not (self.has_goal and self.speed):
            raise ValueError("stops lie on the way to a goal; give one, and a speed above 0")
        return self

    @property
    def has_goal(self) -> bool:
        return self.goal is not None or self.goals is not None

    @property
    def origins(self) -> Mapping[AnyPlace | None, float]:
        """Where its people start, with the share of each place; `None` is the whole site."""
        return {self.area: 1.0} if self.areas is None else dict(self.areas.items())

    @property
    def destinations(self) -> Mapping[AnyPlace | None, float]:
        """Where its people head, with the share of each place; `None` is no goal."""
        return {self.goal: 1.0} if self.goals is None else dict(self.goals.items())

    @property
    def sizes(self) -> dict[int, float]:
        """The share of its groups that have each size. `group_size` gives shares of people."""
        people = self.group_size if isinstance(self.group_size, dict) else {self.group_size: 1.0}
        total = sum(share / size for size, share in people.items())
        return {size: share / size / total for size, share in sorted(people.items())}

    @property
    def mean_size(self) -> float:
        return sum(size * share for size, share in self.sizes.items())


class InitialCrowd(Party):
    """A party that is there from the start.

    Attributes:
        people: Their number.
    """

    people: Annotated[int, Field(ge=0, le=MOST_PEOPLE)]

    @model_validator(mode="after")
    def _has_whole_groups(self) -> Self:
        if isinstance(self.group_size, int) and self.people % self.group_size:
            raise ValueError(f"{self.people} people do not make groups of {self.group_size}")
        return self


class Inflow(Party):
    """A party that enters over time.

    So `{rate: 3, start: 30, end: 46, every: 120}` is a train of 48 people every two minutes.
    Somebody enters only where nobody is within the scenario's `spacing`. If their own spot is
    taken, they take the nearest free one of the same door, which is one connected piece of the
    area, or else they queue outside. Nobody enters between two steps, so in a step a door admits at
    most one person for each `spacing` of its width.

    Attributes:
        rate: The people per s, or a table of rates that each hold from their time on, in s after
            `start`.
        start: The time in s at which it begins.
        end: The time in s at which it ends, by default the scenario's duration.
        every: The time in s after which it all repeats, counted from `start`. `end` then closes the
            first round.
        rounds: The number of times that it runs, with `every`. By default there is no limit.
        arrivals: `even` divides the inflow into equal shares, and lets one group arrive at a random
            moment of each. `random` is a Poisson process with a fixed total.
        dwell: The time in s for which it stays, if it is a train that people board. By default it
            leaves 30 s after its `end`. It waits for those who have set off towards it.
    """

    rate: _Rates
    start: NonNegativeFloat = 0
    end: PositiveFloat | None = None
    every: PositiveFloat | None = None
    rounds: PositiveInt | None = None
    arrivals: Literal["even", "random"] = "even"
    dwell: PositiveFloat | None = None

    @property
    def opens(self) -> float:
        """The time in s from which its first people are due."""
        rates = self.rate if isinstance(self.rate, dict) else {0.0: 1.0}
        return self.start + min(time for time, rate in rates.items() if rate)

    def rounds_within(self, duration: float) -> int:
        """Return how many of its rounds begin within a `duration` in s."""
        every = self.every or max(duration, self.opens)
        return max(0, min(math.ceil((duration - self.opens) / every), self.rounds or MOST_STEPS))

    @property
    def stay(self) -> float | None:
        """The time in s from a train's arrival to its departure, if that is known."""
        return self.dwell or (self.end and self.end - self.opens + _BOARDING)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError("end must come after start")
        if self.every is None:
            if self.rounds:
                raise ValueError("rounds counts repetitions, so give their interval as every")
            return self
        if self.end is not None and self.end - self.start > self.every:
            raise ValueError("with every, end closes the first round, so at most every after start")
        if isinstance(self.rate, dict) and max(self.rate) >= self.every:
            raise ValueError(f"the times of rate must lie below every={self.every:g}")
        return self
