"""Two people swap places: the entropy comparison's Tables 2, 4, 6 and 7, and Figures 4 to 9."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

import necs
from necs import stats
from study import Study, arguments, launch, panels

TRACKS = Path(__file__).parents[1] / "data/two_walkers.csv"
FLOOR = necs.Site("open floor", shapely.box(-10, -10, 20, 14))
SET_OFF = 2.3  # s; both stand until then, and no model is told when to start
RADII = (0.2, 0.4, 0.8, 1.2, 1.6)  # m
ENTROPIES = {  # as published, at these radii
    "orca": (3.58, 4.00, 4.25, 4.51, 4.82),
    "power_law": (-0.53, -0.33, 0.34, 0.53, 0.72),
    "social_force": (-0.38, -0.33, 0.30, 0.81, 1.17),
}
# The paper takes these after its filter has corrected the tracks, and calls its ADE a mean square.
# Ours are distances in m of a free walk, so only the order of the models compares.
ERRORS = {"orca": (2.73, 0.69), "power_law": (0.13, 0.14), "social_force": (0.21, 0.37)}  # ADE, FDE
# In m/s. The paper halves its measured speeds, and takes ORCA's from them. It gives the power law
# none, so that has its authors' own.
SPEEDS = {
    "the paper's settings": {"orca": 0.68, "power_law": 1.3, "social_force": 1.5},
    "the corrected speed": dict.fromkeys(ENTROPIES, 1.36),
}


def model(name: str, radius: float, speed: float) -> necs.Simulator:
    """Return a model with the paper's Table 1, 3 or 5."""
    settings: dict[str, dict[str, Any]] = {
        "orca": {"body_radius": radius, "horizon": 1.5, "max_neighbours": 2, "max_speed": speed},
        "power_law": {"body_radius": radius, "strength": 1.0, "horizon": 1.4},
        # This force has no radius. It is moved outwards by as much as two bodies grow.
        "social_force": {"strength": 2.1 * math.exp(2 * (radius - 0.2) / 0.3), "stride_time": 0},
    }
    return necs.load_simulator(name, **settings[name], pace_weight=0, mean_speed=speed, radius=6)


def segments(recording: necs.Recording) -> Sequence[necs.Segment]:
    return necs.Dataset.from_recording(recording, step=1 / 3, segment_length=11).split("all")


def compare(study: Study, recording: necs.Recording, setting: str) -> pd.DataFrame:
    """Return each model's entropy at each radius, and its errors at the smallest."""
    whole = segments(recording)
    walking = segments(replace(recording, table=recording.table.query(f"t >= {SET_OFF}")))
    radii, members = (RADII[::4], 8) if study.quick else (RADII, 2000)
    figure, grid = panels(2, 3, sharey="row")
    found: dict[str, dict[Any, float]] = {}
    for (paths, curves), (name, speed) in zip(grid.T, SPEEDS[setting].items(), strict=True):
        found[name] = {}
        paths.plot(*recording.table[["x", "y"]].to_numpy().T, ".", color="black")
        for number, radius in enumerate(radii):
            simulator, look = model(name, radius, speed), {"color": f"C{number}"}
            rows = stats.compute_entropy(simulator, whole, measurement_noise=0.05, members=members)
            curves.plot(rows.groupby("t")["entropy"].mean(), label=f"r = {radius} m", **look)
            found[name][radius] = rows["entropy"].mean()
            if radius not in RADII[::4]:  # only the smallest and largest are drawn
                continue
            made = necs.simulate(simulator, walking, leave="recorded")
            for _, track in made.table.groupby("id"):
                paths.plot(track["x"], track["y"], **look)
            if number == 0:
                errors = stats.compute_displacement_errors(made, necs.replay(walking))
                found[name] |= {"ade": errors["mean"].mean(), "fde": errors["final"].mean()}
        paths.set(title=f"{name} at {speed} m/s", xlabel="x (m)", ylabel="y (m)")
        curves.set(xlabel="time (s)", ylabel="entropy (nats)")
    figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(f"With {setting}; the recording is dotted")
    study.save(figure, setting.split()[-1])
    return pd.DataFrame(found)


def listed(values: Any) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    study = Study(arguments("entropy_comparison", __doc__).parse_args(argv))
    (recording,) = necs.load_recordings(TRACKS, frame_rate=3, unit="m", site=FLOOR)
    for setting in SPEEDS:
        found = compare(study, recording, setting)
        entropy = found.drop(["ade", "fde"])
        for name, published in ENTROPIES.items():
            holds = entropy[name].is_monotonic_increasing
            finding = f"Entropy rises with radius: {name}, {setting}"
            study.add(finding, listed(published), listed(entropy[name]), holds)
        tables = {"Entropy at 0.2 m": (pd.DataFrame(ENTROPIES).iloc[0], entropy.iloc[0])}
        for row, name in enumerate(("ade", "fde")):
            tables[name.upper()] = pd.DataFrame(ERRORS).iloc[row], found.loc[name]
        for what, (theirs, ours) in tables.items():
            # Models that arrive stand on the declared destination, which ties their final errors.
            tied = what == "FDE" and ours.sort_values().diff().min() < 0.05
            holds = None if tied else ours.rank().equals(theirs.rank())
            finding = f"{what}, order of {', '.join(ENTROPIES)}: {setting}"
            study.add(finding, listed(theirs), listed(ours), holds)
    return study.finish()


if __name__ == "__main__":
    launch(main)
