"""Running a scenario, and what became of its people."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, cast

import numpy as np
import pandas as pd
import torch

from necs.crowd import Noise, Simulator
from necs.crowd.bodies import CLOSEST
from necs.crowd.jams import JamRules
from necs.crowd.step import State
from necs.geometry.site import Site
from necs.geometry.storeys import on_plans, storeys_of
from necs.limits import check_total
from necs.machine.progress import ProgressBar
from necs.machine.workers import use_threads
from necs.models.preparation import describe_lack_of_aims, lacks_destinations
from necs.recording import Recording
from necs.scenarios.crush import REMEDY
from necs.scenarios.layout import Layout
from necs.scenarios.network import describe_bypasses
from necs.scenarios.placement import Floor
from necs.scenarios.population import Population, count_frames, count_rows, populate
from necs.scenarios.recorded import ARRIVAL_RADIUS, check_options, threads_for, with_warnings
from necs.scenarios.scenario import Scenario
from necs.scenarios.station import Station
from necs.scenarios.stepping import Journeys, record

STUCK_TIME = 10.0  # s
STUCK_SPEED = 0.1  # m/s, net over that time
_BATCH_PEOPLE = 4000  # on the floor at once; larger batches are no faster on a CPU
_PERSON = ["segment", "sample", "id"]
_OUTCOME = ["party", "group", "enters", "leaves", "status"]
_JOURNEY = ["route", "due", "stopped", "speed", "distance", "goal_x", "goal_y"]


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """The tracks of a simulated scenario, and what became of each person.

    Attributes:
        recording: The tracks. Each run is a `segment`. Storeys lie side by side in its site, and
            its column `storey` names them. `site.storeys` gives the `shift` of each in m.
        people: A row for everybody who was due to enter, in s and m, with `segment, sample, id`,
            their `party`, `route` and `group` (or −1), and the times `due`, `enters` and `leaves`.
            `stopped` is the time of their delay and waits, `slowed` that lost to any service and
            empty flights, `speed` the preferred speed, `distance` the shortest way through their
            stops, and `goal_x, goal_y` the destination. The `status` at the end is `arrived`,
            `walking`, `waiting`, `queueing`, `staying` if they are not meant to leave, `outside` if
            they never got in, or `stuck` if they moved under 1 m in the last 10 s.
        scenario: The scenario that was run.
        jam_rules_share: The share of people's steps that the rules for jams changed, from 0 to 1.
            It is `None` if the simulator did not ask for them.
        passages: A row for each time that somebody takes a gate, counter, stair, ramp or escalator,
            with `segment, sample, id, kind, name, way`. Their turn `begins` and `ends` at these
            times in s. `reaches` is when they would have got there had no queue held them, and
            `wait` is `begins` less that. It is `None` if the scenario has none.
    """

    recording: Recording
    people: pd.DataFrame
    scenario: Scenario | None = None
    jam_rules_share: float | None = None
    passages: pd.DataFrame | None = None


def run_scenario(
    simulator: Simulator,
    scenario: Scenario,
    *,
    samples: int = 1,
    seed: int = 0,
    arrival_radius: float = ARRIVAL_RADIUS,
    progress: bool = False,
    _rules: JamRules | None = None,
) -> ScenarioResult:
    """Simulate each run of a scenario.

    Args:
        simulator: The simulator that moves the people.
        scenario: The site and its people.
        samples: The number of simulations of each run, from the same start.
        seed: The seed from which the people and the simulator's noise are drawn.
        arrival_radius: The distance in m within which a destination is reached.
        progress: Whether to show a progress bar.

    Returns:
        The tracks, and a table of the people.
    """
    step = simulator.fixed_step or scenario.step
    simulator.check(scenario.site, step)
    asked = check_options(
        samples=samples, seed=seed, leave="arrival", arrival_radius=arrival_radius
    )
    count, rows = scenario.runs * asked.samples, count_rows(scenario, step)
    check_total(count, count * rows, "lower samples, scenario.runs or scenario.duration")
    frames = count_frames(scenario, step)
    size = max(1, int(_BATCH_PEOPLE * frames / rows))
    # The rules keep people apart who are apart, so nobody may enter too close.
    spacing = max(scenario.spacing, CLOSEST * simulator.jam_rules)
    roomy = scenario.model_copy(update={"spacing": spacing})
    floor = Floor.of(roomy)
    scenes, results = _scenes(roomy, floor, asked.samples, asked.seed, step), []
    steps = -(-count // size) * (frames - 1)
    with (
        ProgressBar(
            total=steps, desc="Simulating", unit="step", disable=not progress, delay=0.1
        ) as bar,
        use_threads(None if rows / frames > _BATCH_PEOPLE else threads_for(simulator)),
    ):
        while batch := list(islice(scenes, size)):
            options = {"like": simulator.anchor, "radius": asked.arrival_radius, "rules": _rules}
            world = _world(batch, scenario, floor, options)
            state = State.first(world, simulator.memory_size)
            tracks = record(simulator, state, frames - 1, Noise(asked.seed), bar.update)
            results.append(_outcome(batch, tracks, state, floor))
    *tables, tallies = zip(*results, strict=True)
    table, people, turns = (pd.concat(parts, ignore_index=True) for parts in tables)
    del results, tables, tracks  # which would double the memory that a long run needs
    if (people["group"] < 0).all():
        table = table.drop(columns="group")
    site = floor.layout.drawn if floor.layout else scenario.site
    if storeys_of(site):
        table["storey"] = on_plans(site, table[["x", "y"]].to_numpy())[0]
    recording = Recording(table, site, f"simulation of scenario {scenario.name}")
    del table
    doubts = [describe_lack_of_aims(simulator)] if lacks_destinations(simulator) else []
    doubts += [*describe_bypasses(floor), *_describe_missed_rounds(scenario)]
    speeds = torch.tensor(people["speed"].to_numpy())
    recording = with_warnings(
        recording, simulator, speeds, doubts, REMEDY * (not simulator.jam_rules)
    )
    ruled, steps = np.sum(tallies, axis=0)
    share = float(ruled / max(steps, 1)) if simulator.jam_rules else None
    columns = [*_PERSON, *_OUTCOME, *_JOURNEY, *["slowed"] * bool(floor.layout)]
    return ScenarioResult(
        recording, people[columns], scenario, share, turns if floor.layout else None
    )


def check_scenario(simulator: Simulator, scenario: Scenario, seed: int) -> None:
    """Refuse what `run_scenario` would refuse in its first run, without simulating."""
    step = simulator.fixed_step or scenario.step
    simulator.check(scenario.site, step)
    populate(scenario, 0, seed, step)


def _describe_missed_rounds(scenario: Scenario) -> Iterator[str]:
    """Whoever runs until the site is empty may well expect that to mean after the last round."""
    for name, inflow in scenario.inflows.items() if scenario.until_empty else ():
        if (run := inflow.rounds_within(scenario.duration)) < (inflow.rounds or 0):
            yield (
                f"Only {run} of the {inflow.rounds} rounds of inflows.{name} begin within "
                "scenario.duration, with which inflows end; lengthen it."
            )


def _scenes(
    scenario: Scenario, floor: Floor, samples: int, seed: int, step: float
) -> Iterator[Population]:
    for run in range(scenario.runs):
        population = populate(scenario, run, seed, step, floor)
        yield from map(population.sample, range(samples))


def _world(
    batch: list[Population], scenario: Scenario, floor: Floor, options: dict[str, Any]
) -> Journeys:
    options = options | {"leave": scenario.leave_on_arrival, "until_empty": scenario.until_empty}
    if floor.layout or scenario.routing == "quickest":
        return Station(batch, floor, scenario.routing == "quickest", **options)
    return Journeys(batch, **options)


def _outcome(
    batch: list[Population], tracks: pd.DataFrame, state: State, floor: Floor
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, tuple[int, int]]:
    """Return the tracks, people and turns of a batch, and its steps: under the rules, and all."""
    world = cast(Journeys, state.world)
    step, turns = world.people.step, pd.DataFrame()
    people = pd.concat([scene.table for scene in batch], ignore_index=True)
    people = people.join(world.outcomes(state.frame))
    if isinstance(world, Station):
        for axis in "xy":
            people[f"goal_{axis}"] = people[f"chosen_{axis}"].fillna(people[f"goal_{axis}"])
        if floor.layout:
            turns = _turns(world.turns(state.frame), people, floor.layout)
    table = _table(tracks, people, step)
    people["status"] = _status(table, floor.site, people, end=round(state.frame * step, 6))
    return table, people, turns, (world.jams.ruled, world.jams.steps)


def _turns(turns: pd.DataFrame, people: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    lane, lanes = turns["lane"].to_numpy(), layout.lanes
    keys = [key.split(".", 1) for key in layout.facilities]
    kind, name = np.array(keys, dtype=object)[lanes.facility[lane]].T
    ways = np.array([["down", "up"], ["leftwards", "rightwards"]])
    way = ways[lanes.serves[lane].astype(int), lanes.forwards[lane].astype(int)]
    table = people.loc[turns["person"], _PERSON].reset_index(drop=True)
    table = table.assign(kind=kind, name=name, way=np.where(lanes.is_counter[lane], "", way))
    times = turns[["reaches", "begins", "ends"]].assign(wait=turns["begins"] - turns["reaches"])
    return table.join(times.round(6)).sort_values([*_PERSON[:2], "begins"], ignore_index=True)


def _table(tracks: pd.DataFrame, people: pd.DataFrame, step: float) -> pd.DataFrame:
    """Return the rows of `record` in the columns of `simulate`, with each person's group."""
    person = tracks["person"].to_numpy()
    return pd.DataFrame(
        {
            **{name: people[name].to_numpy()[person] for name in _PERSON},
            "t": (tracks["frame"] * step).round(6),
            "x": tracks["x"],
            "y": tracks["y"],
            "simulated": 1,
            "group": people["group"].to_numpy()[person],
        }
    )


def _status(table: pd.DataFrame, site: Site, people: pd.DataFrame, end: float) -> np.ndarray:
    late = table[table["t"] > end - STUCK_TIME - 1e-6]
    stride = site.shortest(late.groupby(_PERSON)[["x", "y"]].diff().to_numpy())
    net = late.assign(x=stride[:, 0], y=stride[:, 1]).groupby(_PERSON)[["x", "y"]].sum()
    moved = np.hypot(*net.reindex(pd.MultiIndex.from_frame(people[_PERSON])).to_numpy().T)
    walks_since = people[["enters", "resumes"]].max(axis=1)
    statuses = {
        "outside": people["enters"].isna(),
        "arrived": people["leaves"].notna(),
        "waiting": people["resumes"] > end,
        "queueing": people.get("queueing", np.zeros(len(people), dtype=bool)),
        "staying": people["stays"],
        "stuck": (walks_since <= end - STUCK_TIME) & (moved < STUCK_SPEED * STUCK_TIME),
    }
    return np.select(list(statuses.values()), list(statuses), "walking")
