"""A crowd that presses towards a stage (Bottinelli et al. 2016): Figures 2, 3, 4 and S4."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import necs
from necs import stats
from study import Study, arguments, launch, panels, unanimous

STAGE = (25.0, 0.0)  # m
BODY = 0.5  # m
PRESSURE_UNIT = 1 / (2 * np.pi * BODY)  # P0
PRESSURES = {80: 23.8, 500: 56.5}  # in P0, the highest in the paper's crowds of these sizes
# Eqs. S1 and S2 evaluate the force twice in a step, and average the two. If its noise is drawn each
# time, the kick is that of one draw of σ/√2. The paper does not say so outright.
NOISE = {"twice": 2**-0.5, "once": 1.0}
LONG_RANGE = (0.5, 1.0)  # of the crowd's radius; the paper judges by eye


@dataclass(frozen=True)
class Protocol:
    people: int = 200
    runs: int = 10
    duration: float = 3000  # s
    transient: float = 300  # s
    step: float = 10  # s between samples
    slope_modes: int = 50
    shares: tuple[float, ...] = (0.1, 0.2, 0.6)  # f
    noises: tuple[float, ...] = (3.0,)  # σa
    draws: str = "twice"  # of the noise, in a step


QUICK = Protocol(30, 1, 100, 50, 1, 10, (0.2,))


def press(plan: Protocol, share: float = 0.0, noise: float = 0.0) -> necs.Recording:
    """Simulate a crowd of which a `share` is agitated, with a `noise` of σa in place of σ = 1."""
    scale = NOISE[plan.draws]
    model = necs.load_simulator(
        "dense_crowd", noise=scale, agitated_share=share, agitated_noise=scale * noise
    )
    crowds = {"audience": {"people": plan.people}}
    scenario = necs.load_scenario(
        "stage", runs=plan.runs, duration=plan.duration, step=plan.step, crowds=crowds
    )
    crowd = necs.run_scenario(model, scenario).recording
    return replace(crowd, table=crowd.table.query(f"t > {plan.transient}"))


def modes_of(crowd: necs.Recording, plan: Protocol, **options: Any) -> stats.Modes:
    # The paper also analyses crowds in which people slowly change places. necs would refuse them.
    options |= {"max_wander": 100, "min_independent": 0}
    return stats.compute_modes(crowd, slope_modes=plan.slope_modes, **options)


def from_stage(people: pd.DataFrame) -> pd.Series:
    return np.hypot(people["x"] - STAGE[0], people["y"] - STAGE[1])


def draw_correlation(axes: Any, modes: stats.Modes, title: str) -> pd.Series:
    """Draw the paper's heat map, and return the distance in m over which each mode moves as one.

    The paper's own length, the solid line, cannot see a shift of the whole crowd.
    """
    near = modes.correlation.query("distance < 12 and pairs >= 10")
    table = near.pivot_table("correlation", "distance", "mode")
    image = axes.pcolormesh(table.columns, table.index, table, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
    axes.figure.colorbar(image, label="correlation", extend="both")
    lengths = modes.shapes.groupby("mode")[["correlation_length", "alignment_length"]].mean()
    axes.plot(lengths["correlation_length"], color="black", label="correlation length")
    axes.plot(lengths["alignment_length"], "--", color="black", label="alignment length")
    axes.set(title=title, xlabel="mode", ylabel="distance (m)")
    axes.legend()
    return lengths["alignment_length"]


def calm_crowd(study: Study, plan: Protocol) -> float:
    """Return the crowd's radius in m."""
    crowd = press(plan)
    modes, raw = modes_of(crowd, plan), modes_of(crowd, plan, rattler_threshold=None)
    people = modes.people.assign(distance=from_stage(modes.people))
    radius = people["distance"].quantile(0.95)
    figure, ((spectrum, correlation), (places, soft)) = panels(2, 2)
    means = modes.spectrum.query("mode <= 100").groupby(["axis", "mode"]).mean()
    spectrum.loglog(means["eigenvalue"].unstack(0), label=["x", "y"])
    spectrum.loglog(means["random"].groupby("mode").mean(), ":", color="black", label="random")
    spectrum.set(xlabel="mode", ylabel="eigenvalue (m²)")
    spectrum.legend()
    lengths = draw_correlation(correlation, modes, "correlation of polarisation")
    first = people.query("segment == 0")
    colours = np.select([first["rattler"], first["soft"]], ["black", "tab:red"], "lightgrey")
    places.scatter(first["x"], first["y"], c=colours)
    places.set(title="soft (red), rattlers (black)", xlabel="x (m)", ylabel="y (m)", aspect="equal")
    share = people.groupby(people["distance"] // 1 + 0.5)["soft"].mean()
    soft.plot(share[share.index < radius + 1], "o-")
    soft.set(xlabel="distance from the stage (m)", ylabel="share of people who are soft")
    study.save(figure, "figures_2_and_3")

    slopes = modes.summary.groupby("axis")["slope"].mean()
    measured = "{x:.2f} in x, {y:.2f} in y".format(**slopes)
    study.add("Slope of the spectrum", "−1 to −2", measured, slopes.between(-2, -1).all())
    above, shifted = raw.summary[["above_random", "above_shifted"]].mean()
    measured = f"{above:.1f}; {shifted:.1f} above a control that keeps each person's own motion"
    study.add("Modes above noise", "6, with rattlers", measured, 4 <= above <= 8)
    error = modes.shapes.groupby("mode")["alignment_length"].sem()
    texts = {mode: f"{lengths[mode]:.1f} ± {error[mode]:.1f} m" for mode in lengths.index}
    holds = unanimous(lengths[1] > limit * radius for limit in LONG_RANGE)
    measured = f"{texts[1]}; the crowd's radius is {radius:.1f} m"
    study.add("Alignment length of mode 1", "spans the system", measured, holds)
    holds = unanimous(lengths.drop(1).max() < limit * radius for limit in LONG_RANGE)
    measured = ", ".join(f"{texts[mode]} for mode {mode}" for mode in (2, 3, 4, 10))
    own = modes.shapes.groupby("mode")["correlation_length"].mean()
    measured += f"; the paper's own length falls from {own.iloc[0]:.1f} to {own.iloc[-1]:.1f} m"
    study.add("Alignment length of higher modes", "a few diameters", measured, holds)
    rattlers = people["rattler"].mean()
    study.add("Rattlers", "about 5 %", f"{rattlers:.1%}", 0.025 <= rattlers <= 0.075)
    core = share[share.index < 0.7 * radius]  # the paper sets the loose rim aside too
    measured = f"most often at {core.idxmax():.1f} m, where {core.max():.0%} are soft"
    study.add("Soft spots, from the stage", "2 ± 1 m", measured, 1 <= core.idxmax() <= 3)
    return radius


def pressure(study: Study, plan: Protocol) -> None:
    figure, grid = panels(1, 2, sharex=True, sharey=True)
    for axes, (people, published) in zip(grid, PRESSURES.items(), strict=True):
        short = replace(plan, people=people // 10 if study.quick else people, runs=3)
        crowd = press(replace(short, duration=1.5 * plan.transient))
        rows = stats.compute_pressure(crowd, body_radius=BODY)
        rows["pressure"] /= PRESSURE_UNIT
        last = rows.query("instant == instant.max()")
        dots = axes.scatter(last["x"], last["y"], c=last["pressure"], s=25, vmin=0, vmax=60)
        axes.set(title=f"{people} people", xlabel="x (m)", ylabel="y (m)", aspect="equal")
        peak = rows.groupby("instant")["pressure"].max().mean()
        holds = abs(peak / published - 1) <= 0.2
        study.add(f"Highest pressure, {people} people", f"{published} P0", f"{peak:.1f} P0", holds)
    figure.colorbar(dots, label="pressure (P0)")
    study.save(figure, "figure_s4")


def agitated_crowds(study: Study, plan: Protocol, radius: float) -> None:
    figure, grid = panels(len(plan.noises), len(plan.shares), squeeze=False)
    counts = pd.DataFrame(0, pd.MultiIndex.from_product([plan.noises, LONG_RANGE]), plan.shares)
    strays = []  # once people change places, the modes are no longer those of a solid
    for axes, (noise, share) in zip(grid.flat, product(plan.noises, plan.shares), strict=True):
        crowd = press(replace(plan, runs=min(plan.runs, 3)), share, noise)
        modes = modes_of(crowd, plan)
        lengths = draw_correlation(axes, modes, f"f = {share}, σa = {noise:g}")
        strays.append(f"{modes.people['displacement'].median():.2f}")
        for limit in LONG_RANGE:
            counts.loc[(noise, limit), share] = (lengths > limit * radius).sum()
    study.save(figure, "figure_4")
    measured = "; ".join(
        f"σa = {noise:g}, beyond {limit * radius:.1f} m: {', '.join(map(str, row))}"
        for (noise, limit), row in counts.iterrows()
    )
    measured += f". The median person strays {', '.join(strays)} m from their mean position"
    holds = unanimous(row.tolist() == [1, 2, 0] for row in counts.loc[3.0].clip(upper=2).to_numpy())
    finding = f"Long-range modes at f = {', '.join(map(str, plan.shares))}"
    study.add(finding, "σa = 3: one, several, none", measured, holds)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = arguments("bottinelli", __doc__)
    parser.add_argument("--draws", choices=NOISE, default="twice", help="of the noise, in a step")
    parser.add_argument("--map", action="store_true", help="add σa = 2 and 4 to Figure 4")
    options = parser.parse_args(argv)
    study, noises = Study(options), (2.0, 3.0, 4.0) if options.map else (3.0,)
    plan = replace(QUICK if study.quick else Protocol(), draws=options.draws, noises=noises)
    radius = calm_crowd(study, plan)
    pressure(study, plan)
    agitated_crowds(study, plan, radius)
    return study.finish()


if __name__ == "__main__":
    launch(main)
