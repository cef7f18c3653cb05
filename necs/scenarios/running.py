"""Running a scenario, and what became of its people."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from necs.core.limits import check_total
from necs.core.recording import Recording
from necs.core.routes import find_way
from necs.core.segment import Segment
from necs.core.simulation import ARRIVAL_RADIUS, check_options, simulate
from necs.core.simulator import Simulator
from necs.scenarios.population import count_rows, populate
from necs.scenarios.scenario import Scenario

STUCK_TIME = 10.0  # s
STUCK_SPEED = 0.1  # m/s, net over that time
_PERSON = ["segment", "sample", "id"]


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """`people` has `segment, sample, id, party, group, enters, leaves, status`.

    The status is `arrived`, `stuck`, `walking`, or `staying` for those who are not meant to leave.
    """

    recording: Recording
    people: pd.DataFrame
    scenario: Scenario | None = None


def run_scenario(
    simulator: Simulator,
    scenario: Scenario,
    *,
    samples: int = 1,
    seed: int = 0,
    arrival_radius: float = ARRIVAL_RADIUS,
    progress: bool = False,
) -> ScenarioResult:
    """Simulate each of the scenario's runs, as segments, `samples` times from the same start."""
    step = simulator.fixed_step or scenario.step
    simulator.check(scenario.site, step)
    asked = check_options(
        samples=samples, seed=seed, leave="arrival", arrival_radius=arrival_radius
    )
    scenes = scenario.runs * asked.samples
    remedy = "lower samples, scenario.runs or scenario.duration"
    check_total(scenes, scenes * count_rows(scenario, step), remedy)
    runs = [populate(scenario, run, seed, step) for run in range(scenario.runs)]
    recording = simulate(
        simulator,
        [segment for segment, _ in runs],
        samples=samples,
        seed=seed,
        leave="arrival" if scenario.leave_on_arrival else "recorded",
        arrival_radius=arrival_radius,
        progress=progress,
    )
    roster = pd.concat(_roster(*run, scenario, arrival_radius) for run in runs)
    people = _outcomes(recording, roster, end=(len(runs[0][0].tracks) - 1) * step)
    if (roster["group"] >= 0).any():
        table = recording.table.merge(roster[["segment", "id", "group"]])
        recording = Recording(table, recording.site, recording.source)
    return ScenarioResult(recording, people, scenario)


def _roster(
    segment: Segment, people: pd.DataFrame, scenario: Scenario, radius: float
) -> pd.DataFrame:
    crowd = segment.tracks.people
    stays = (crowd.pace == 0) | (crowd.has_goal & (not scenario.leave_on_arrival))
    goal = crowd.goal.where(crowd.has_goal[:, None], np.nan).double().numpy()
    return people.assign(
        segment=segment.number,
        stays=stays.numpy(),
        route=people["party"],
        due=people["enters"],
        stopped=0.0,
        speed=crowd.pace.double().numpy(),
        distance=(find_way(crowd).remaining - radius).clamp(min=0).double().numpy(),
        goal_x=goal[:, 0],
        goal_y=goal[:, 1],
    )


def _outcomes(recording: Recording, roster: pd.DataFrame, end: float) -> pd.DataFrame:
    table = recording.table
    people = table.groupby(_PERSON)["t"].max().rename("leaves").to_frame()
    late = table[table["t"] > end - STUCK_TIME - 1e-6]
    stride = recording.site.shortest(late.groupby(_PERSON)[["x", "y"]].diff().to_numpy())
    net = late.assign(x=stride[:, 0], y=stride[:, 1]).groupby(_PERSON)[["x", "y"]].sum()
    people = people.assign(net=np.hypot(net["x"], net["y"])).reset_index().merge(roster)
    arrived = people["leaves"] < end - 1e-6
    stuck = (people["enters"] <= end - STUCK_TIME) & (people["net"] < STUCK_SPEED * STUCK_TIME)
    status = np.select(
        [arrived, people["stays"], stuck], ["arrived", "staying", "stuck"], "walking"
    )
    people = people.assign(leaves=people["leaves"].where(arrived), status=status)
    people["distance"] = people["distance"].where(arrived)
    journey = ["route", "due", "stopped", "speed", "distance", "goal_x", "goal_y"]
    return people[[*_PERSON, "party", "group", "enters", "leaves", "status", *journey]]
