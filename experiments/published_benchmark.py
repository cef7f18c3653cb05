"""The published benchmark on Grand Central: three minutes to train on, and one to test on.

Usage: python experiments/published_benchmark.py ANNOTATION_FOLDER

The published protocol first resamples whole tracks by cubic splines, so the velocity with which a
model starts reveals the next label. Here a simulator sees only the labels up to its hand-over.
Compare the learned model with the walker who ignores everybody, not with the published errors.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import necs
from study import launch

REGION = "5 <= x <= 25 and 15 <= y <= 35"  # m
WINDOWS = {"train": (2104, 2284), "val": (2284, 2344), "test": (2344, 2404)}  # s
REPLAYED = 2.0  # s of each person
ARRIVED = 0.5  # m
STEP = 0.8  # s


def windows(folder: Path) -> dict[str, necs.Recording]:
    """Cut the tracks, so that a destination is the last position in the region and the window."""
    (whole,) = necs.load_recordings(folder)
    inside = whole.table.query(REGION)
    return {
        name: replace(whole, table=inside.query(f"{start} <= t < {end}"), source=name)
        for name, (start, end) in WINDOWS.items()
    }


def steady_entry(table: pd.DataFrame) -> pd.DataFrame:
    """Put each second row halfway, so that people enter with their mean velocity of the replay."""
    tracks = table.groupby("id")[["t", "x", "y"]]
    before, after = tracks.shift(1), tracks.shift(-1)
    second = (tracks.cumcount() == 1) & (after["t"] - before["t"] < REPLAYED)
    return table.assign(**{x: table[x].mask(second, (before[x] + after[x]) / 2) for x in "xy"})


def position_errors(model: necs.Simulator, recording: necs.Recording, samples: int) -> pd.DataFrame:
    """Return `sample, id, t, x, y, x_real, y_real` for the recorded rows after the replay."""
    table = recording.table
    age = table["t"] - table.groupby("id")["t"].transform("min")
    # People enter at their second row. So the model takes over at 1.6 s, the last row within 2 s.
    late = replace(recording, table=steady_entry(table)[age > STEP / 2])
    # No track is split, as each piece would be given its own start and destination.
    whole = {"max_gap": 60, "max_speed": 1000}
    data = necs.Dataset.from_recording(late, step=STEP, segment_length=60.8, cleaning=whole)
    made = necs.simulate(model, data.split("all"), samples=samples, arrival_radius=ARRIVED).table
    real = (
        table[age > REPLAYED]
        .round({"t": 6})
        .merge(pd.Series(range(samples), name="sample"), "cross")
    )
    spans = made.groupby(["sample", "id"])["t"].agg(entered="min", left="max")
    rows = real.merge(made, "left", ["sample", "id", "t"], suffixes=("_real", ""))
    rows = rows.join(spans, ["sample", "id"]).query("t > entered")
    gone = rows["t"] > rows["left"]  # whoever has arrived stands on their destination
    goal = table.groupby("id")[["x", "y"]].last().loc[rows["id"]].set_axis(rows.index)
    rows.loc[gone, ["x", "y"]] = goal[gone]
    return rows


def mean_error(rows: pd.DataFrame) -> float:
    return float(np.hypot(rows["x"] - rows["x_real"], rows["y"] - rows["y_real"]).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("outputs/published_benchmark"))
    parser.add_argument("--split", choices=["val", "test"], default="test")
    parser.add_argument("--steps", type=int, default=500)
    options = parser.parse_args()
    parts = windows(options.folder)
    data = necs.Dataset.from_recording(
        [parts["train"], parts["val"]], splits=["train", "val"], step=STEP, segment_length=30
    )
    # Three minutes cannot teach what is special about each place.
    # Free rollouts make a crowd look right, but did not lower this error on the validation minute.
    recipe = {"loss": {"anneal": 0.05}, "training": {"free_rollouts": {"weight": 0}}}
    model = necs.build_model("necs_direct", data, position_inputs=False, **recipe)
    necs.train(model, data, out=options.out, max_steps=options.steps, validations=2)
    rows = position_errors(model, parts[options.split], 20)
    mean = rows.groupby(["id", "t"]).mean()
    print(f"{len(mean):,} rows of {rows['id'].nunique()} people")
    print(f"Mean position error of one sample: {mean_error(rows):.2f} m")
    print(f"Mean position error of the mean of 20 samples: {mean_error(mean):.2f} m")
    cold = position_errors(necs.load_simulator(options.out, temperature=0), parts[options.split], 1)
    print(f"Mean position error of one sample at temperature 0: {mean_error(cold):.2f} m")
    straight = position_errors(
        necs.load_simulator("straight", slow_entry=0), parts[options.split], 1
    )
    print(f"Walking straight to the destination: {mean_error(straight):.2f} m")


if __name__ == "__main__":
    launch(main)
