"""What a simulated scenario takes as given: its settings, its capacities and its demand."""

import math
from collections.abc import Iterator, Mapping

from shapely.geometry.base import BaseGeometry

from necs.evaluation.measures import Outcome
from necs.geometry.storeys import storeys_of
from necs.report.findings import called
from necs.report.page import Cell, Grid, Section, in_a_row
from necs.scenarios.facilities import Counter, Escalator, Flight, Gate
from necs.scenarios.footprints import Footprint
from necs.scenarios.parties import Inflow, InitialCrowd, Stop
from necs.scenarios.places import AnyPlace, OnStorey
from necs.scenarios.scenario import Scenario

_MOST_PARTIES = 30  # of each case, on the page
_MOST_PLACES = 4  # that one cell names
_WAYS = {"both": "both ways", "rightwards": "one way", "leftwards": "one way"}


def assumptions(outcomes: Mapping[str, Outcome]) -> Section | None:
    """Return a table with a column for each case, in which what differs from the first is bold."""
    cases = {name: dict(_assumed(x)) for name, x in outcomes.items() if x.result.scenario}
    if not cases:
        return None
    rows = []
    for label in dict.fromkeys(label for case in cases.values() for label in case):
        first, *others = (case.get(label, "none") for case in cases.values())
        changed = [Cell("the same") if x == first else Cell(x, bold=True) for x in others]
        rows.append([Cell(label), Cell(first), *changed])
    text = "These are the scenario's settings, and not results."
    return Section("Assumptions", text, grid=Grid(["", *cases], rows))


def _assumed(outcome: Outcome) -> Iterator[tuple[str, str]]:
    scenario = outcome.result.scenario
    assert scenario is not None
    floors = [f"{x.name} of {x.plan.walkable.area:,.0f} m²" for x in storeys_of(scenario.site)]
    yield "Floor", in_a_row(floors) if floors else f"{scenario.site.walkable.area:,.0f} m²"
    time = f"{scenario.duration:,g} s"
    if scenario.until_empty:
        time = f"until all have arrived, with inflows for up to {time}"
    yield "Time simulated", time
    if scenario.warm_up:
        yield "Warm-up", f"{scenario.warm_up:,g} s"
    yield "Choice of a way", f"the {scenario.routing}"
    yield "Rules for jams", "off" if outcome.result.jam_rules_share is None else "on"
    yield "Factor on the demand", f"{scenario.demand:g}"
    yield from _facilities(scenario)


def _facilities(scenario: Scenario) -> Iterator[tuple[str, str]]:
    layout, gates = scenario.layout(), dict[str, list[str]]()
    for name, gate in scenario.gates.items():
        way = "closed" if gate.passes == "closed" else f"{_WAYS[gate.passes]}, {_service(gate)}"
        gates.setdefault(way, []).append(name)
    if gates:
        yield "Gates", "; ".join(f"{len(x)} {way} ({', '.join(x)})" for way, x in gates.items())
    for key, facility in layout.facilities.items() if layout else ():
        label = called(*key.split(".", 1))
        label = label[0].upper() + label[1:]
        if isinstance(facility, Counter):
            count = len(getattr(facility.at, "geoms", [facility.at]))
            yield label, f"{count} at a time, {_service(facility)}"
        elif isinstance(facility, Flight) and layout:
            yield label, _flight(facility, layout.footprints[key])


def _service(server: Gate | Counter) -> str:
    return f"{_about(server.service, server.service_spread)} s a person"


def _flight(flight: Flight, footprint: Footprint) -> str:
    size = f"{footprint.width:.1f} m wide, rising {flight.rise:g} m over {footprint.run:.1f} m"
    parts = [size + ", closed" * (flight.runs == "closed")]
    for way in ("up", "down"):
        if flight.runs in ("both", way):
            going = flight.going(footprint.run, way == "up")
            speed = f"{going.speed:.2f} m/s"
            if isinstance(flight, Escalator):
                speed = f"{flight.belt_speed:g} m/s along the slope"
            elif math.isinf(going.speed):
                speed = f"{100 * going.of_own:.0f} % of their own speed"
            most = 60 * going.capacity * footprint.width
            parts.append(f"{way} at {speed}, and at most {most:.0f} people a minute")
    return "; ".join(parts)


def demand(outcomes: Mapping[str, Outcome]) -> Section | None:
    """Return a row for each party of the first case, and for those that the others change."""
    cases = {name: _parties(x) for name, x in outcomes.items() if x.result.scenario}
    if not cases:
        return None
    (first, baseline), rows = next(iter(cases.items())), []
    for case, parties in cases.items():
        own = {x: row for x, row in parties.items() if case == first or baseline.get(x) != row}
        own |= {x: ["0", *["–"] * 4] for x in baseline if x not in parties}
        rows += [
            [Cell(name, case * (len(cases) > 1)), *map(Cell, row)]
            for name, row in list(own.items())[:_MOST_PARTIES]
        ]
    text = "The numbers of people are those of one run, with any warm-up."
    text += " A later case is listed only where it differs from the first." * (len(cases) > 1)
    most = max(map(len, cases.values()))
    notes = [f"These are the first {_MOST_PARTIES} of {most} parties."] * (most > _MOST_PARTIES)
    headings = ["", "people", "when", "from", "to", "speed (m/s)"]
    return Section("Demand", text, grid=Grid(headings, rows), notes=notes)


def _parties(outcome: Outcome) -> dict[str, list[str]]:
    scenario, counts = outcome.result.scenario, outcome.everybody["party"].value_counts()
    assert scenario is not None
    found = {}
    for key, party in scenario.parties():
        name = key.partition(".")[2]
        people = f"{counts.get(name, 0) / len(outcome.scenes):,.0f}"
        ends = _places(party.origins, "anywhere"), _aim(party)
        found[name] = [
            people,
            _when(party, scenario.duration),
            *ends,
            _about(party.speed, party.speed_spread),
        ]
    return found


def _when(party: InitialCrowd | Inflow, duration: float) -> str:
    delay = f", setting off after {_about(party.delay, party.delay_spread)} s" * bool(party.delay)
    if isinstance(party, InitialCrowd):
        return f"from the start{delay}"
    rates = sorted(party.rate.values()) if isinstance(party.rate, dict) else [party.rate]
    text = " to ".join(dict.fromkeys(f"{x:.3g}" for x in (rates[0], rates[-1])))
    text += " per s" + " at random" * (party.arrivals == "random") + f" from {party.opens:,g} s"
    text += f" to {party.end:,g} s" if party.end else ""
    if party.every:
        text += f", every {party.every:,g} s, {party.rounds_within(duration):,} in all"
    return text + delay


def _aim(party: InitialCrowd | Inflow) -> str:
    if not party.has_goal:
        return "nowhere" if party.direction is None else "on in one direction"
    stops = f", by {in_a_row(map(_stop, party.stops))}" if party.stops else ""
    train = f", to board {party.boards}" if party.boards else ""
    return _places(party.destinations, "nowhere") + stops + train


def _stop(stop: Stop) -> str:
    details = [f"{100 * stop.share:.3g} %"] * (stop.share < 1)
    details += [f"{_about(stop.wait, stop.wait_spread)} s"] * bool(stop.wait)
    return _place(stop.at) + f" ({', '.join(details)})" * bool(details)


def _places(shares: Mapping[AnyPlace | None, float], otherwise: str) -> str:
    total, ranked = sum(shares.values()), sorted(shares, key=lambda x: -shares[x])
    names = [
        (otherwise if x is None else _place(x))
        + f" ({100 * shares[x] / total:.0f} %)" * (len(shares) > 1)
        for x in ranked[:_MOST_PLACES]
    ]
    return in_a_row(names + [f"{len(ranked) - _MOST_PLACES} more"] * (len(ranked) > _MOST_PLACES))


def _place(place: AnyPlace) -> str:
    if isinstance(place, OnStorey):
        return f"{_place(place.at)} on {place.storey}"
    if isinstance(place, BaseGeometry):
        return "around ({:.0f}, {:.0f})".format(*place.centroid.coords[0])
    return place


def _about(mean: float, spread: float) -> str:
    return f"{mean:.3g}" + f" ± {spread:.2g}" * bool(spread)
