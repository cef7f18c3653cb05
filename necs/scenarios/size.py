"""How large one run of a scenario is, before any work is done."""

from necs.errors import NecsError
from necs.limits import MOST_PEOPLE, MOST_ROWS_OF_A_RUN, MOST_STEPS
from necs.scenarios.parties import InitialCrowd
from necs.scenarios.scenario import Scenario
from necs.scenarios.timetable import Timetable

_JOURNEY = 120.0  # s that someone who heads for a goal is expected to walk


def count_frames(scenario: Scenario, step: float) -> int:
    return round(scenario.duration / step) + 1


def count_rows(scenario: Scenario, step: float) -> float:
    """Return the rows that one run is expected to give, or refuse a run that is over the limits."""
    duration, steps = scenario.duration, scenario.duration / step
    shorten = "shorten scenario.duration or lengthen scenario.step"
    if steps <= 0.5:
        raise NecsError("scenario.duration is shorter than one step; lengthen it")
    if steps > MOST_STEPS:
        raise NecsError(f"{steps:.3g} steps are over the limit of {MOST_STEPS:,}; {shorten}")
    people = rows = 0.0
    for _, party in scenario.parties():
        if isinstance(party, InitialCrowd):
            count = scenario.demand * party.people
        else:
            count = scenario.demand * Timetable.of(party, duration).people_by(duration)
        stay = duration
        if party.has_goal and party.speed and scenario.leave_on_arrival:
            stay = min(
                duration,
                _JOURNEY + sum(stop.share * stop.spots * stop.wait for stop in party.stops),
            )
        people, rows = people + count, rows + count * (stay / step + 1)
    if people > MOST_PEOPLE:
        raise NecsError(
            f"{people:,.0f} people are over the limit of {MOST_PEOPLE:,} in one run; lower "
            "scenario.demand, the crowds' people or the inflows' rates"
        )
    if rows > MOST_ROWS_OF_A_RUN:
        raise NecsError(
            f"{people:,.0f} people for {steps:,.0f} steps is more than the {MOST_ROWS_OF_A_RUN:,} "
            f"rows that one run can hold; {shorten}"
        )
    return max(rows, steps + 1)
