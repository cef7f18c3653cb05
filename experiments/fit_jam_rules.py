"""Fit the numbers of the rules for jams to the Jülich recordings.

Usage: python experiments/fit_jam_rules.py FOLDER --simulator NAME, where FOLDER holds `juelich`.

Only the training and validation runs of `data=lyon_juelich` are read. For each `half_angle`, the
tracks give `time_gap`, `creep`, `squeeze` and a first value of `body`. That, the angle and `slow`
are then searched for, so that the simulator under the rules has the speeds and the flows of the
dense runs, on copies whose people enter as recorded. The other numbers are conventions.
"""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import necs
from jams import settings
from necs.crowd import Tracks
from necs.crowd.jams import JamRules
from necs.crowd.surroundings import look_around
from necs.files.settings import read_preset
from necs.geometry.vectors import dot, least, length
from study import launch

DATA = "lyon_juelich"
# The dense runs whose free speed is known, each with the line at which its flow is counted.
LINES = {
    "uo-180-180-180": "LINESTRING (0 0, 1.8 0)",
    "uo-180-180-070": "LINESTRING (0 -3.8, 1.8 -3.8)",
    "bo-360-120-120": "LINESTRING (0 0, 3.6 0)",
    "counterflow": "LINESTRING (0 0, 0 4)",
    "entrance": "LINESTRING (-0.25 -0.5, 0.25 -0.5)",
}
# The grid of the search. People who choose their direction find more headway than lies straight
# ahead, so the body may be wider than the tracks give, by these m. `slow` ends at 0.8, as beyond
# that the rules would replace the simulator in any ordinary crowd.
HALF_ANGLES, WIDER, SLOW = (30.0, 45.0), (0.0, 0.04, 0.08), (0.6, 0.8)
CLOSE, RARE = 1.0, 0.01  # m within which two are close, and the share of those who come closest
QUEUEING = np.arange(0, 1.21, 0.1)  # m/s, the bins of speed in which the headway is measured

Runs = dict[str, Sequence[necs.Segment]]


def load_runs(folder: Path) -> Runs:
    entries = read_preset("data", DATA)["sources"]
    names = [x for x, y in entries.items() if "juelich" in y["path"] and y.get("split") != "test"]
    return {x: necs.load_data(DATA, path=folder, only=x).split("all") for x in names}


def steps_of(tracks: Tracks, half_angle: float) -> pd.DataFrame:
    """Return each recorded step's `speed` along the route in m/s, and distances in m before it.

    They are the `headway` as the rules see it, and to the nearest who goes the `same` way and the
    `opposite` one.
    """
    frame, person = tracks.present[:-1].nonzero().T
    motion = {name: getattr(tracks, name)[frame, person] for name in ("position", "velocity")}
    crowd = replace(tracks.people[person], scene=frame, **motion)
    around = look_around(crowd, half_angle, 0.0, crowd.simulated)
    other, own, offset = crowd.neighbours(CLOSE)
    same = dot(around.heading[own], around.heading[other]) > 0
    columns = {
        "speed": dot(tracks.velocity[frame + 1, person], around.heading),
        "headway": around.headway[:, 0],
        "same": least(length(offset)[same], own[same], len(crowd))[0],
        "opposite": least(length(offset)[~same], own[~same], len(crowd))[0],
    }
    # Near the end of a track, which is its goal, the route has no clear direction.
    known = tracks.learnable()[frame, person] & (around.remaining > 1)
    table = pd.DataFrame({name: values[known].numpy() for name, values in columns.items()})
    return table.replace(np.inf, np.nan).astype(float)


def read_off(runs: Runs, half_angle: float) -> JamRules:
    """Return the rules with the numbers that the tracks give."""
    steps = pd.concat([steps_of(x.tracks, half_angle) for run in runs.values() for x in run])
    # Bins of the speed, since at a long headway people have other reasons to be slow.
    bins = steps.fillna(np.inf).groupby(pd.cut(steps["speed"], QUEUEING).to_numpy(), observed=True)
    time_gap, body = np.polyfit(bins["speed"].median(), bins["headway"].median(), 1)
    creep = steps.loc[steps["headway"] < body, "speed"].median()
    same, opposite = steps[["same", "opposite"]].quantile(RARE)
    print(f"Centres come within {same:.2f} m going the same way, and {opposite:.2f} m otherwise.")
    found = {"body": body, "time_gap": time_gap, "creep": creep, "squeeze": min(same, opposite)}
    return JamRules(half_angle=half_angle, **{x: round(float(y), 2) for x, y in found.items()})


def measure(crowd: necs.Recording, line: str) -> pd.Series:
    """Return the mean `speed` in m/s from entry to last position, and the `flow` in people."""
    tracks = crowd.table.groupby(["segment", "id"])[["t", "x", "y"]]
    net = tracks.last() - tracks.first()
    speed = np.hypot(net["x"], net["y"]).sum() / net["t"].sum()
    crossings = necs.stats.compute_crossings(crowd, {"line": line})
    return pd.Series({"speed": speed, "flow": len(crossings)})


def ratios(simulator: necs.Simulator, runs: Runs, rules: JamRules) -> pd.DataFrame:
    """Return the simulated speed and flow over the recorded ones, for each dense run."""
    rows = {
        name: measure(necs.simulate(simulator, runs[name], _rules=rules), line)
        / measure(necs.replay(runs[name]), line)
        for name, line in LINES.items()
    }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--simulator", required=True, help="a name, a run folder or a model.pt")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    torch.set_num_threads(1)
    logging.disable(logging.WARNING)  # that the simulator was trained on these runs is intended
    simulator = necs.load_simulator(options.simulator, **settings(options.set))
    runs, tried = load_runs(options.folder), []
    readings = [read_off(runs, half_angle) for half_angle in HALF_ANGLES]
    print("The tracks give", *readings, sep="\n")
    for read, wider, slow in product(readings, WIDER, SLOW):
        rules = replace(read, body=round(read.body + wider, 2), slow=slow)
        table = ratios(simulator, runs, rules)
        misfit = np.sqrt(np.mean(np.log(table.clip(lower=0.01).to_numpy()) ** 2))
        name = f"half_angle {rules.half_angle}, body {rules.body}, slow {slow}"
        print(f"{name}: r.m.s. log ratio {misfit:.3f}", flush=True)
        tried.append((misfit, rules, table))
    _, rules, table = min(tried, key=lambda one: one[0])
    print(f"The best is {rules}. Simulated over recorded:\n{table.round(2)}")


if __name__ == "__main__":
    launch(main)
