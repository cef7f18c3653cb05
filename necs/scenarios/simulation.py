"""Running a scenario, and what became of its people."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
import torch

from necs.crowd import Noise, Simulator
from necs.crowd.bodies import CLOSEST
from necs.crowd.jams import JamRules
from necs.crowd.step import State
from necs.limits import check_total
from necs.machine.progress import ProgressBar
from necs.machine.workers import use_threads
from necs.models.preparation import describe_lack_of_aims, lacks_destinations
from necs.recording import Recording
from necs.scenarios.crush import REMEDY
from necs.scenarios.placement import Floor
from necs.scenarios.population import Population, count_frames, count_rows, populate
from necs.scenarios.recorded import ARRIVAL_RADIUS, check_options, threads_for, with_warnings
from necs.scenarios.scenario import Scenario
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
        recording: The tracks. Each run is a `segment`.
        people: A row for everybody who was due to enter, with `segment, sample, id, party, group,
            enters, leaves, status, route, due, stopped, speed, distance, goal_x, goal_y`, in s and
            m. `docs/scenarios.md` explains each.
        scenario: The scenario that was run.
        jam_rules_share: The share of people's steps that the rules for jams changed, from 0 to 1.
            It is `None` if the simulator did not ask for them.
    """

    recording: Recording
    people: pd.DataFrame
    scenario: Scenario | None = None
    jam_rules_share: float | None = None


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
    scenes, results, tally = _scenes(roomy, asked.samples, asked.seed, step), [], np.zeros(2)
    steps = -(-count // size) * (frames - 1)
    with (
        ProgressBar(
            total=steps, desc="Simulating", unit="step", disable=not progress, delay=0.1
        ) as bar,
        use_threads(None if rows / frames > _BATCH_PEOPLE else threads_for(simulator)),
    ):
        while batch := list(islice(scenes, size)):
            world = Journeys(
                batch, simulator.anchor, asked.arrival_radius, scenario.leave_on_arrival, _rules
            )
            state = State.first(world, simulator.memory_size)
            tracks = record(simulator, state, frames - 1, Noise(asked.seed), bar.update)
            tally += world.jams.ruled, world.jams.steps
            people = pd.concat([scene.table for scene in batch], ignore_index=True)
            results.append((_table(tracks, people, step), people.join(world.outcomes(state.frame))))
    table, people = (pd.concat(parts, ignore_index=True) for parts in zip(*results, strict=True))
    if (people["group"] < 0).all():
        table = table.drop(columns="group")
    recording = Recording(table, scenario.site, f"simulation of scenario {scenario.name}")
    people["status"] = _status(recording, people, end=round((frames - 1) * step, 6))
    doubts = [describe_lack_of_aims(simulator)] if lacks_destinations(simulator) else []
    speeds = torch.tensor(people["speed"].to_numpy())
    recording = with_warnings(
        recording, simulator, speeds, doubts, REMEDY * (not simulator.jam_rules)
    )
    share = float(tally[0] / max(tally[1], 1)) if simulator.jam_rules else None
    return ScenarioResult(recording, people[[*_PERSON, *_OUTCOME, *_JOURNEY]], scenario, share)


def _scenes(scenario: Scenario, samples: int, seed: int, step: float) -> Iterator[Population]:
    floor = Floor(scenario.site, scenario.spacing)
    for run in range(scenario.runs):
        population = populate(scenario, run, seed, step, floor)
        yield from map(population.sample, range(samples))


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


def _status(recording: Recording, people: pd.DataFrame, end: float) -> np.ndarray:
    late = recording.table[recording.table["t"] > end - STUCK_TIME - 1e-6]
    stride = recording.site.shortest(late.groupby(_PERSON)[["x", "y"]].diff().to_numpy())
    net = late.assign(x=stride[:, 0], y=stride[:, 1]).groupby(_PERSON)[["x", "y"]].sum()
    moved = np.hypot(*net.reindex(pd.MultiIndex.from_frame(people[_PERSON])).to_numpy().T)
    walks_since = people[["enters", "resumes"]].max(axis=1)
    statuses = {
        "outside": people["enters"].isna(),
        "arrived": people["leaves"].notna(),
        "waiting": people["resumes"] > end,
        "staying": people["stays"],
        "stuck": (walks_since <= end - STUCK_TIME) & (moved < STUCK_SPEED * STUCK_TIME),
    }
    return np.select(list(statuses.values()), list(statuses), "walking")
