"""The demand of a recording, as a scenario."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from shapely.geometry.base import BaseGeometry

from necs.data.dataset import Dataset
from necs.data.sites import PROPOSED, propose_site
from necs.demand import flows
from necs.demand.flows import fit_rates
from necs.demand.passengers import (
    STANDING,
    VELOCITY,
    XY,
    TrainingTracks,
    describe_people,
    group_sizes,
    join_pieces,
    judge_ends,
    training_tracks,
)
from necs.demand.places import find_entrances, find_exits, find_stops, outline_of, whole_of
from necs.errors import NecsError
from necs.geometry.site import Site
from necs.scenarios.placement import Floor
from necs.scenarios.scenario import Scenario

_SPACING = 0.5  # m
_FEWEST_JOURNEYS = 3
_FEWEST_VISITORS = 5  # below which they count as walking straight through
_BYSTANDER = 10.0  # s for which someone who is no passenger must stand to count


@dataclass(frozen=True, eq=False)
class Demand:
    """A scenario, and what it was made from."""

    scenario: Scenario
    # t, x, y of each track's first row, on the scenario's clock; `place`, or None for no entry;
    # and whether it is `censored`, as the recording begins there
    starts: pd.DataFrame
    ends: pd.DataFrame  # likewise of its last row
    notes: dict[str, str]  # lines for people


def estimate_demand(data: Dataset, *, site: Site | None = None, steady: bool = False) -> Demand:
    """Estimate who enters when, and where they go, from the training split of a data set.

    Args:
        data: Tracks on one site. No split but `train` is read.
        site: The scenario's site. By default it is that of `data`, except that an outline that was
            proposed from all tracks is proposed anew from those of the training split.
        steady: Whether each inflow gets its mean rate, in place of one that varies in time.

    Returns:
        The demand, for `write_demand`. Its attribute `scenario` is ready for `run_scenario`.
    """
    tracks = training_tracks(data)
    if site is None:
        is_proposed = data.site.name == PROPOSED and not data.site.walled and not data.site.exits
        site = propose_site([tracks.table]) if is_proposed else data.site
    table, floor = join_pieces(tracks.table, site), Floor(site, _SPACING)
    starts, ends = judge_ends(table, site)
    if (whole := starts["real"] & ends["real"]).sum() < _FEWEST_JOURNEYS:
        raise NecsError(
            f"only {whole.sum()} tracks in the training split of {tracks.source} run from an "
            "entrance to an exit, too few to tell a demand; give more data, or data.shares=[1,0,0]"
        )
    places = _name_places(starts, ends, floor)
    size, grouping = group_sizes(table, site, tracks.source)
    people = describe_people(table, site)
    people = people.assign(
        size=size,
        t=starts["t"],
        entrance=starts["entrance"],
        origin=starts["place"],
        destination=ends["place"],
    )
    journeys = people[whole].assign(stop=None)
    journeys["weight"] = flows.balance(journeys, starts["entrance"], ends["place"])
    if (visits := journeys["visits"]).sum() >= _FEWEST_VISITORS:
        stops = find_stops(journeys.loc[visits, ["stop_x", "stop_y"]].to_numpy(), floor)
        journeys.loc[visits, "stop"], places = stops.of_point, places | stops.shapes
    crowds, spacing = _crowds(people, starts, ends, tracks.duration)
    values = {
        "name": f"demand of {tracks.source}",
        "site": site,
        "duration": tracks.duration,
        "step": data.step,
        "spacing": spacing,
        "places": {name: shape for name, shape in places.items() if shape not in site.exits},
        "crowds": crowds,
        "inflows": _inflows(journeys, starts, tracks.duration, steady),
    }
    values = {key: value for key, value in values.items() if value != {}}
    notes = _notes(tracks, starts, journeys, grouping)
    kept = ["t", *XY, "place", "censored"]
    return Demand(Scenario.parse(values, "scenario"), starts[kept], ends[kept], notes)


def _name_places(starts: pd.DataFrame, ends: pd.DataFrame, floor: Floor) -> dict[str, BaseGeometry]:
    """Give each real end its `place`, and each start its whole `entrance`; return the shapes."""
    entries, leavings = starts[starts["real"]], ends[ends["real"]]
    entrances = find_entrances(entries[XY].to_numpy(), floor)
    starts["place"] = pd.Series(entrances.of_point, entries.index)
    starts["entrance"] = starts["place"].map(whole_of, na_action="ignore")
    stream, _ = pd.factorize(starts.loc[leavings.index, "entrance"], use_na_sentinel=False)
    exits = find_exits(leavings[XY].to_numpy(), leavings[VELOCITY].to_numpy(), stream, floor)
    ends["place"] = pd.Series(exits.of_point, leavings.index)
    return entrances.shapes | exits.shapes


def _inflows(
    journeys: pd.DataFrame, starts: pd.DataFrame, duration: float, steady: bool
) -> dict[str, Any]:
    """Return an inflow for each entrance, of those who walk through, and one for each stop."""
    entries = starts.dropna(subset="place")

    def inflow(people: pd.DataFrame, times: pd.Series) -> dict[str, Any]:
        among = entries["t"].to_numpy()
        rates = {0.0: 1.0} if steady else fit_rates(times.to_numpy(), duration, among)
        return flows.inflow(people, rates, duration)

    inflows, direct = {}, journeys[journeys["stop"].isna()]
    for entrance in sorted(set(direct["entrance"]), key=lambda name: (len(name), name)):
        times = entries.loc[entries["entrance"] == entrance, "t"]
        inflows[entrance] = inflow(direct[direct["entrance"] == entrance], times)
    for place, visitors in journeys.groupby("stop"):
        inflows[f"via_{place}"] = inflow(visitors, visitors["t"]) | flows.visit(visitors, place)
    return inflows


def _crowds(
    people: pd.DataFrame, starts: pd.DataFrame, ends: pd.DataFrame, duration: float
) -> tuple[dict[str, Any], float]:
    """Return those who are under way at the start, those who stand, and a spacing that fits."""
    crowds: dict[str, Any] = {}
    under_way = starts["censored"] & ends["real"] & (starts["t"] < starts["t"].min() + 1)
    if under_way.any():
        area = outline_of(starts.loc[under_way, XY].to_numpy())
        aims = flows.aims(people[under_way].assign(weight=1.0))
        crowds["under_way"] = {"area": area, "people": int(under_way.sum())} | aims
    moved = np.hypot(*(ends[XY] - starts[XY]).to_numpy().T)
    stands = (people["seen"] >= _BYSTANDER) & (moved < STANDING / 2 * people["seen"])
    stands &= ~starts["real"] & ~ends["real"]
    if count := round(people.loc[stands, "seen"].sum() / duration):
        crowds["standing"] = {
            "area": outline_of(starts.loc[stands, XY].to_numpy()),
            "people": count,
        }
    density = sum(crowd["people"] / crowd["area"].area for crowd in crowds.values())
    return crowds, min(_SPACING, round(0.7 / density**0.5, 2)) if crowds else _SPACING


def _notes(
    tracks: TrainingTracks,
    starts: pd.DataFrame,
    journeys: pd.DataFrame,
    grouping: str,
) -> dict[str, str]:
    time = f"{'the first ' * tracks.is_cut_short}{tracks.duration:,.0f} s of the training split"
    if tracks.stretches > 1:
        time += f", from {tracks.stretches:,} stretches laid end to end"
    if tracks.quiet:
        time += f", including lulls of {tracks.quiet:,.0f} s in all, in which nobody is seen"
    pieces, weight = tracks.table["id"].nunique(), journeys["weight"]
    no_entry = (~starts["real"] & ~starts["censored"]).sum()
    visit = weight[journeys["stop"].notna()].sum() / weight.sum()
    company = weight[journeys["size"] > 1].sum() / weight.sum()
    exits = journeys["destination"].map(whole_of).nunique()
    notes = {
        "Time": time,
        "Tracks": (
            f"{pieces:,}, of which {pieces - len(starts):,} continue another, "
            f"{starts['censored'].sum():,} are there when the recording begins, and {no_entry:,} "
            "begin at no entrance or go nowhere"
        ),
        "Passengers": (
            f"{weight.sum():,.0f}, or {weight.sum() / tracks.duration:.2f} per s, from "
            f"{journeys['entrance'].nunique()} entrance(s) to {exits} "
            f"exit(s); {len(journeys):,} were followed all the way"
        ),
        "Stops": f"{visit:.0%} wait or make a detour, at {journeys['stop'].nunique()} place(s)",
        "Groups": f"{company:.0%} walk in company, {grouping}",
    }
    if lost := (starts["real"] & ~starts["entrance"].isin(journeys["entrance"])).sum():
        notes["Left out"] = f"{lost:,} people of entrances from which no track leads to an exit"
    if tracks.is_selected:
        notes["Warning"] = (
            "this is the demand of the segments that data.selection keeps, without the time "
            "between them; for that of the whole recording, set the rules of data.selection to null"
        )
    return notes
