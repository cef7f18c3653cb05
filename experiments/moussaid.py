"""Groups in a street (Moussaïd et al. 2010): Table 1, and Figures 2, 4 and 6."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

import necs
from necs import stats
from necs.models.analytic.groups import Groups
from study import Study, arguments, launch, panels, unanimous

SETTLED = 10.0  # s, after which the paper measures
TABLE_1 = pd.DataFrame(  # as observed, with standard errors
    [
        ("sparse", 2, 1, 89.8, 1.12, 0.78, 0.02),
        ("sparse", 3, 1, 97.8, 5.14, 0.79, 0.05),
        ("sparse", 3, 2, 87.1, 4.46, 0.81, 0.10),
        ("sparse", 4, 1, 99.2, 6.33, 0.87, 0.06),
        ("sparse", 4, 2, 87.7, 6.54, 0.93, 0.09),
        ("sparse", 4, 3, 85.4, 5.01, 0.80, 0.05),
        ("busy", 2, 1, 90.3, 0.80, 0.54, 0.01),
        ("busy", 3, 1, 107.9, 2.84, 0.55, 0.01),
        ("busy", 3, 2, 70.6, 2.55, 0.62, 0.04),
        ("busy", 4, 1, 102.3, 5.85, 0.67, 0.02),
        ("busy", 4, 2, 86.0, 4.71, 0.66, 0.02),
        ("busy", 4, 3, 76.6, 5.09, 0.64, 0.03),
    ],
    columns=["street", "size", "pair", "angle", "angle_error", "distance", "distance_error"],
).set_index(["street", "size", "pair"])
SPEED_LINES = {"sparse": (1.3, -0.05), "busy": (1.2, -0.07)}  # m/s, of the paper's simulations
LENGTHS = (64, 32, 16, 11, 8)  # m, of the busy street with its 16 people, to vary the density
ALONE = {name: {"group_size": 1} for name in ("fours", "threes", "pairs")}


class DrawnToTheOthers(Groups):
    """The paper's other reading, in which the centre that attracts leaves the walker out."""

    def _has_strayed(self, distance: Tensor, size: Tensor) -> Tensor:
        return super()._has_strayed(distance * size / (size - 1).clamp(min=1), size)


def walk(
    street: str, runs: int, gaze: float = 4.0, reading: type[Groups] = Groups, **changes: Any
) -> necs.Recording:
    scenario = necs.load_scenario(f"street_{street}", runs=runs, step=0.5, **changes)
    model = reading(necs.load_simulator("groups", gaze=gaze).settings, None, None)
    crowd = necs.run_scenario(model, scenario).recording
    return replace(crowd, table=crowd.table.query(f"t >= {SETTLED}"))


def formation(crowd: necs.Recording) -> pd.DataFrame:
    return stats.compute_mean_formation(stats.compute_formations(crowd)).set_index(["size", "pair"])


def draw_group(axes: Any, pairs: pd.DataFrame, **look: Any) -> None:
    """Place each member from the angle and distance to their neighbour on the left."""
    angle, distance = np.radians(pairs["angle"].to_numpy()), pairs["distance"].to_numpy()
    places = np.r_[[[0, 0]], np.c_[distance * np.sin(angle), distance * np.cos(angle)].cumsum(0)]
    axes.plot(*(places - places.mean(0)).T, "o-", markersize=9, **look)
    axes.set(xlim=(-1.6, 1.6), ylim=(-1.1, 1.1), aspect="equal")
    axes.set(xlabel="to the right (m)", ylabel="ahead (m)")


def table_1(study: Study, crowds: dict[str, necs.Recording], runs: int) -> None:
    ours = pd.concat({street: formation(crowd) for street, crowd in crowds.items()})
    ours = ours.reindex(TABLE_1.index)
    ours.join(TABLE_1.add_suffix("_published")).round(3).to_csv(study.out / "table_1.csv")
    figure, grid = panels(2, 3)
    for axes, (street, size) in zip(grid.flat, ours.index.droplevel(2).unique(), strict=True):
        draw_group(axes, TABLE_1.xs(street).xs(size), color="black", label="observed in the paper")
        draw_group(axes, ours.xs(street).xs(size), label="simulated")
        axes.set_title(f"{street} street, groups of {size}")
    grid[0, 0].legend()
    study.save(figure, "figure_4")
    for street in crowds:
        other = formation(walk(street, runs, reading=DrawnToTheOthers))
        compare(study, street, [ours.xs(street), other.reindex(ours.xs(street).index)])


def compare(study: Study, street: str, readings: list[pd.DataFrame]) -> None:
    theirs = TABLE_1.xs(street)
    for name, digits, unit in (("angle", 0, "°"), ("distance", 2, " m")):
        errors = (np.hypot(theirs[f"{name}_error"], x[f"{name}_error"]) for x in readings)
        near = [
            ((x[name] - theirs[name]).abs() <= 3 * error).sum()
            for x, error in zip(readings, errors, strict=True)
        ]
        published, whole, others = (
            ", ".join(f"{value:.{digits}f}" for value in table[name]) + unit
            for table in (theirs, *readings)
        )
        measured = (
            f"{whole}, with {near[0]} of 6 within three standard errors. Drawn to the centre of "
            f"the others: {others}, with {near[1]}"
        )
        holds = unanimous(count == len(theirs) for count in near)
        study.add(f"Table 1: {name}s, {street} street", published, measured, holds)


def speeds_by_size(study: Study, crowds: dict[str, necs.Recording]) -> None:
    figure, grid = panels(1, 2, sharey=True)
    for axes, (street, crowd) in zip(grid, crowds.items(), strict=True):
        line, (level, slope) = (
            stats.fit_group_speeds(stats.compute_groups(crowd)),
            SPEED_LINES[street],
        )
        size, speed, error = (line.table[name] for name in ("size", "speed", "speed_error"))
        axes.errorbar(size, speed, error, fmt="o-", label="simulated")
        axes.plot(size, level + slope * size, "--", color="black", label="the paper's simulation")
        axes.set(title=f"{street} street", xlabel="group size", ylabel="speed (m/s)", xticks=size)
        measured = f"{line.intercept:.2f} {line.slope:+.3f} n m/s"
        published = f"{level:.2f} {slope:+.2f} n m/s"
        study.add(
            f"Speed falls with size n, {street} street", published, measured, line.ci_high < 0
        )
    grid[0].legend()
    study.save(figure, "figure_2")


def mean_speed(length: float, runs: int, **changes: Any) -> float:
    site = {"walkable": f"POLYGON ((0 0, {length} 0, {length} 5, 0 5, 0 0))"}
    return stats.compute_kinematics(walk("busy", runs, site=site, **changes))["speed"].mean()


def cost_of_talking(study: Study, talking: necs.Recording, runs: int) -> None:
    figure, (curves, shapes) = panels(1, 2)
    for gaze, crowd, sign in ((4, talking, 1), (0, walk("busy", runs, gaze=0), -1)):
        three = formation(crowd).xs(3)
        draw_group(shapes, three, label=f"β1 = {gaze}")
        bends = sign * (three["angle"] - 90) * [1, -1] > 3 * three["angle_error"]
        measured = " and ".join(f"{x.angle:.1f} ± {x.angle_error:.1f}°" for x in three.itertuples())
        study.add(
            f"Three people at β1 = {gaze}",
            "a V" if gaze else "an inverted V",
            measured,
            bends.all(),
        )
    lengths = np.array(LENGTHS[2:3] if study.quick else LENGTHS)
    kinds = {"β1 = 4": {}, "β1 = 0": {"gaze": 0}, "no groups": {"crowds": ALONE}}
    speeds = pd.DataFrame(
        {name: [mean_speed(x, runs // 5, **how) for x in lengths] for name, how in kinds.items()},
        16 / (5 * lengths),
    )
    curves.plot(speeds, "o-", label=list(kinds))
    curves.set(xlabel="density (1/m²)", ylabel="mean speed (m/s)")
    curves.legend()
    shapes.legend()
    study.save(figure, "figure_6")
    loss = (1 - speeds.div(speeds["no groups"], axis=0)).mean()
    measured = f"{loss['β1 = 4']:.0%}; at β1 = 0, {loss['β1 = 0']:.0%}"
    holds = abs(loss["β1 = 4"] - 0.17) <= 0.05 and abs(loss["β1 = 0"]) <= 0.05
    study.add("Speed lost to groups", "17 %; at β1 = 0, little", measured, holds)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    study = Study(arguments("moussaid", __doc__).parse_args(argv))
    runs = 5 if study.quick else 1000
    crowds = {street: walk(street, runs) for street in SPEED_LINES}
    table_1(study, crowds, runs)
    speeds_by_size(study, crowds)
    cost_of_talking(study, crowds["busy"], runs)
    return study.finish()


if __name__ == "__main__":
    launch(main)
