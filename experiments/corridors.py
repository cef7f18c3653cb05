"""Train the default model on runs in a Jülich corridor, and test it on runs that it has not seen.

Usage: python experiments/corridors.py FOLDER, which holds the runs uo-… and bo-….
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import shapely

import necs
from study import launch

CORRIDORS = {  # the width in m, the runs to train on, and those to test on
    "one-way": (
        1.8,
        ["uo-050-180-180", "uo-145-180-180", "uo-180-180-180", "uo-180-180-070"],
        ["uo-100-180-180", "uo-180-180-120"],
    ),
    "two-way": (3.6, ["bo-360-050-050", "bo-360-120-120"], ["bo-360-090-090"]),
}
HALF_LENGTH = 4.0  # m, of the walls; beyond their ends the floor is open
WELL_FILLED = 200  # rows in a bin of density


def corridor(width: float) -> necs.Site:
    halls = [shapely.box(-2, side * HALF_LENGTH, width + 2, side * 9) for side in (1, -1)]
    floor = shapely.union_all([shapely.box(0, -HALF_LENGTH, width, HALF_LENGTH), *halls])
    return necs.Site(f"corridor of {width} m", floor.simplify(0))


def prepare(folder: Path, runs: list[str], site: necs.Site, shares: list[float]) -> necs.Dataset:
    options = {"site": site, "unit": "cm", "frame_rate": 16}
    recordings = [necs.load_recordings(folder / f"{run}.txt", **options)[0] for run in runs]
    return necs.Dataset.from_recording(recordings, segment_length=10, shares=shares)


def diagram(crowd: necs.Recording) -> pd.DataFrame:
    """Return the mean speed between the walls, and the rows, by Voronoi density."""
    rows = necs.stats.compute_density(crowd).query(f"abs(y) < {HALF_LENGTH}")
    rows = rows.dropna(subset=["density", "speed"])
    return rows.groupby((rows["density"] // 0.2 * 0.2 + 0.1).round(1))["speed"].agg(
        ["mean", "size"]
    )


def compare_diagrams(model: necs.Simulator, segments: Sequence[necs.Segment]) -> pd.DataFrame:
    """Return the recorded and the simulated diagram, in the bins that both fill well."""
    crowds = {"recorded": necs.replay(segments), "simulated": necs.simulate(model, segments)}
    table = pd.concat({key: diagram(crowd) for key, crowd in crowds.items()}, axis=1)
    table = table[table.xs("size", axis=1, level=1).fillna(0).min(axis=1) >= WELL_FILLED]
    table["difference", "mean"] = table["simulated", "mean"] - table["recorded", "mean"]
    return table.sort_index()


def study(name: str, folder: Path, out: Path, steps: int | None, preset: str = "necs") -> None:
    width, seen, unseen = CORRIDORS[name]
    site = corridor(width)
    data = prepare(folder, seen, site, [0.9, 0.1, 0])
    model = necs.build_model(preset, data)
    necs.train(model, data, out=out / name, max_steps=steps, validations=2, progress_bar=False)
    segments = prepare(folder, unseen, site, [0, 0, 1]).split("test")
    table = compare_diagrams(model, segments)
    print(f"{name}, speed in m/s by density in 1/m²:\n{table.round(3)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("corridors", nargs="*", default=list(CORRIDORS))
    parser.add_argument("--out", type=Path, default=Path("outputs/corridors"))
    parser.add_argument("--steps", type=int, help="of training; by default the model's own")
    parser.add_argument("--model", default="necs", help="the preset to train")
    options = parser.parse_args()
    for name in options.corridors:
        study(name, options.folder, options.out, options.steps, options.model)


if __name__ == "__main__":
    launch(main)
