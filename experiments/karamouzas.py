"""The power law (Karamouzas, Skinner and Guy 2014): Figures 1 to 4 and S4.

With --outdoor FOLDER, which holds seq_eth, zara01, zara02 and students03, it also measures the law
on those recordings, and on a model learned from them.

Verdicts follow the paper, whose g is a ratio of densities. "By counts" is how necs evaluate has it.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import find_peaks
from scipy.stats import f_oneway, gaussian_kde

import necs
from necs import stats
from study import Study, arguments, launch, panels

OUTDOOR = {  # the files that hold the paper's 1,146 tracks, with their frames a second
    "seq_eth/obsmat.txt": 15,
    "zara01/obsmat.txt": 25,
    "zara02/obsmat.txt": 25,
    "students03/students003.txt": 25,
}
SPARSE, DENSE = (0.4, 2.4), (0.2, 1.4)  # s, the paper's ranges of τ
SCENARIOS = ("evacuation", "hallway", "bottleneck", "crossing", "collective_motion")
NARROW = (  # the bottleneck at 1 m, as in the paper's fundamental diagram
    "POLYGON ((-16 -2.5, 0 -2.5, 0 -0.5, 5 -0.5, 5 -2.5, 11 -2.5, 11 2.5, 5 2.5, 5 0.5, 0 0.5, "
    "0 2.5, -16 2.5, -16 -2.5))"
)
STILLS = dict(zip(SCENARIOS, (25, 16, 15, 9, 200), strict=True))  # s


def outdoor_scenes(folder: Path) -> list[necs.Recording]:
    return [necs.load_recordings(folder / x, frame_rate=rate)[0] for x, rate in OUTDOOR.items()]


def pooled_counts(crowds: Sequence[necs.Recording], **options: Any) -> pd.DataFrame:
    return pd.concat(stats.compute_pair_counts(crowd, **options) for crowd in crowds)


def as_densities(counts: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Scale chance to the pairs seen within 8 m or s, as the paper's ratio of densities does."""
    sums = counts.groupby(["variable", *keys], observed=True)[["observed", "expected"]].transform(
        "sum"
    )
    return counts.assign(expected=counts["expected"] * sums["observed"] / sums["expected"])


def fit(counts: pd.DataFrame, span: Sequence[float]) -> tuple[str, stats.PowerLaw | None]:
    try:
        law = stats.fit_power_law(counts, low=span[0], high=span[1])
    except stats.UnsupportedError:
        return "no law fits", None
    return f"{law.exponent:.2f} [{law.ci_low:.2f}, {law.ci_high:.2f}]", law


def exponent(
    axes: Any, counts: pd.DataFrame, span: Sequence[float], label: str
) -> tuple[str, stats.PowerLaw | None]:
    """Draw E(τ). Return its exponent in words, and the law that fits it as densities."""
    densities = as_densities(counts)
    text, law = fit(densities, span)
    table = stats.compute_pair_distribution(densities).query("0.1 < low < 4")
    (dots,) = axes.plot((table["low"] + table["high"]) / 2, table["energy"], ".", label=label)
    if law:
        tau = np.linspace(*span)
        axes.plot(tau, law.strength * tau**-law.exponent, color=dots.get_color())
    axes.set(xlabel="τ (s)", ylabel="E = ln(1/g)")
    axes.legend()
    return f"{text}; by counts, {fit(counts, span)[0]}", law


def is_inverse_square(law: stats.PowerLaw | None) -> bool:
    return law is not None and law.ci_low <= 2 <= law.ci_high


def by_approach(counts: pd.DataFrame, variable: str) -> dict[str, pd.DataFrame]:
    table = stats.compute_pair_distribution(counts, variable=variable, by_approach=True)
    return dict(
        iter(
            table.query("approach != 'v ≤ 0' and expected >= 1").groupby("approach", observed=True)
        )
    )


def recorded(study: Study, scenes: list[necs.Recording], model: Path | None) -> None:
    scrambles = 1 if study.quick else 200  # with 20, the seed alone moves the exponent by ±0.1
    figure, (by_rate, (energy, learned)) = panels(2, 2)
    fine = pooled_counts(scenes, bin_width=0.04, scrambles=min(scrambles, 20))
    claims = ("distance", "r", "m", "P < 0.001"), ("time_to_collision", "τ", "s", "P = 0.87")
    for axes, (variable, x, unit, published) in zip(by_rate, claims, strict=True):
        curves, raw = (
            by_approach(counts, variable) for counts in (as_densities(fine, "approach"), fine)
        )
        for rate, rows in curves.items():
            axes.plot(
                rows["low"] + 0.02, rows["g"].rolling(5, center=True).mean(), label=f"{rate} m/s"
            )
        axes.set(xlabel=f"{x} ({unit})", ylabel=f"g({x}), over 5 bins", xlim=(0, 4))
        axes.legend()
        test, other = (f_oneway(*(rows["g"] for rows in one.values())) for one in (curves, raw))
        finding = f"g({x}) {'depends' if x == 'r' else 'does not depend'} on the rate of approach"
        measured = f"P = {test.pvalue:.2g}; by counts, P = {other.pvalue:.2g}"
        study.add(finding, published, measured, (test.pvalue < 0.05) == (x == "r"))
    measured, law = exponent(energy, pooled_counts(scenes, scrambles=scrambles), SPARSE, "recorded")
    study.add("Exponent on the outdoor scenes", "2.05 ± 0.12", measured, is_inverse_square(law))
    learned_law(study, learned, scenes, model)
    study.save(figure, "figures_1_and_2")


def learned_law(study: Study, axes: Any, scenes: list[necs.Recording], run: Path | None) -> None:
    """Compare the model with the recording on the same segments, as scrambling depends on them."""
    sets = [necs.Dataset.from_recording(scene, step=0.4) for scene in scenes]
    if run is None:
        run, steps = study.out / "model", 1 if study.quick else 800
        model = necs.build_model("necs", sets[-1], position_inputs=False)
        necs.train(model, sets[-1], out=run, max_steps=steps, validations=1)
    parts = [data.split("test" if study.quick else "all") for data in sets]
    samples, scrambles = (1, 1) if study.quick else (5, 10)
    made = [necs.simulate(necs.load_simulator(run), part, samples=samples) for part in parts]
    ours, _ = exponent(axes, pooled_counts(made, scrambles=scrambles), SPARSE, "learned")
    real = pooled_counts([necs.replay(part) for part in parts], scrambles=10 * scrambles)
    theirs, _ = exponent(axes, real, SPARSE, "recorded, in segments")
    study.add("Exponent of a learned model", "not studied", f"{ours}. Recorded: {theirs}", None)


def run(study: Study, model: str, name: str, **changes: Any) -> necs.Recording:
    runs = 1 if name == "collective_motion" else 5
    changes |= {"duration": 5, "step": 0.5} if study.quick else {"runs": runs}
    return necs.run_scenario(
        necs.load_simulator(model), necs.load_scenario(name, **changes)
    ).recording


def simulated_law(study: Study, crowds: dict[str, necs.Recording]) -> None:
    figure, grid = panels(1, 2, sharey=True)
    for axes, model in zip(grid, ("power_law", "social_force"), strict=True):
        for name, span in (("hallway", SPARSE), ("bottleneck", DENSE)):
            crowd = crowds[name] if model == "power_law" else run(study, model, name)
            scrambles = 1 if study.quick else 4
            counts = stats.compute_pair_counts(crowd, radius=0.2, cutoff=None, scrambles=scrambles)
            measured, law = exponent(axes, counts, span, f"{model}, {name}")
            if model == "power_law":
                published, holds = "2", is_inverse_square(law)
            else:
                published, holds = "no dependence on τ", law is None
            study.add(f"Exponent of {model}, {name}", published, measured, holds)
    study.save(figure, "figure_4")


def stripes(rows: pd.DataFrame) -> pd.Series:
    """Return the share of one's own stream among neighbours along, and across, diagonal stripes."""
    rows = rows.assign(east=rows.groupby("track")["vx"].transform("mean") > 0.5)
    rows = rows.query("abs(x) < 3 and abs(y) < 3")[["instant", "x", "y", "east"]]
    pairs = rows.merge(rows, on="instant", suffixes=("", "2")).eval("dx = x2 - x\ndy = y2 - y")
    pairs = pairs.query("0 < dx**2 + dy**2 < 2.25")
    same = (pairs["east"] == pairs["east2"]).groupby(pairs["dx"] * pairs["dy"] < 0).mean()
    return same.reindex([True, False])


def patterns(study: Study, crowds: dict[str, necs.Recording]) -> None:
    rows = {name: stats.compute_kinematics(crowd) for name, crowd in crowds.items()}
    figure, grid = panels(2, 3)
    for axes, (name, time) in zip(grid.flat, STILLS.items(), strict=False):
        still = rows[name].query(f"segment == 0 and t <= {time}").query("t == t.max()")
        heading = np.arctan2(still["vy"], still["vx"])
        axes.scatter(still["x"], still["y"], c=heading, s=6, cmap="hsv", vmin=-np.pi, vmax=np.pi)
        axes.plot(*crowds[name].site.walkable.exterior.xy, color="black", linewidth=1)
        axes.set(
            title=f"{name}, {still['t'].max():g} s", xlabel="x (m)", ylabel="y (m)", aspect="equal"
        )
    figure.suptitle("Colour is the direction of walking")
    narrow = run(study, "power_law", "bottleneck", site={"walkable": NARROW})
    diagram(
        study, grid[1, 2], [narrow, *(crowds[x] for x in ("evacuation", "hallway", "crossing"))]
    )
    study.save(figure, "figures_3_and_s4")
    if study.quick:
        return  # nobody has met yet
    door = rows["evacuation"].query("(x - 24)**2 + y**2 < 4 and x < 24")["speed"].median()
    study.add("Evacuation", "clogs at the door", f"{door:.2f} m/s within 2 m of it", door < 0.65)
    lanes = stats.compute_lane_order(crowds["hallway"]).query("10 <= t <= 20")
    order, chance = lanes[["order", "shuffled"]].mean()
    study.add(
        "Hallway", "lanes", f"order {order:.2f}; shuffled {chance:.2f}", order > chance + 0.05
    )
    inside = rows["bottleneck"].query("1 < x < 4")["y"]
    profile = gaussian_kde(inside, 0.06 / inside.std())(np.linspace(-1.25, 1.25, 100))
    layers = len(find_peaks(profile, prominence=0.1 * profile.mean())[0])
    study.add("Bottleneck of 2.5 m", "5 or 6 layers", f"{layers} layers", layers in (5, 6))
    along, across = stripes(rows["crossing"])
    measured = (
        f"{along:.0%} of neighbours along a diagonal go one's own way, {across:.0%} across it"
    )
    study.add("Crossing", "diagonal stripes", measured, along > across + 0.05)
    turning = rows["collective_motion"].eval(
        "spin = (x * vy - y * vx) / (x**2 + y**2)**0.5 / speed"
    )
    spin = turning.groupby("t")["spin"].mean().abs().dropna()
    measured = f"rotational order {spin.iloc[0]:.2f} at first, {spin.iloc[-1]:.2f} at the end"
    study.add("Collective motion", "a vortex", measured, spin.iloc[-1] > 0.5)


def diagram(study: Study, axes: Any, crowds: list[necs.Recording]) -> None:
    table = stats.compute_edie_diagram(pd.concat(map(stats.compute_flow_counts, crowds)))
    axes.plot(table["density"], table["speed"], ".", label="power_law")
    axes.plot(table["density"], table["weidmann"], color="black", label="Weidmann")
    axes.set(xlabel="density (1/m²)", ylabel="speed (m/s)")
    axes.legend()
    misfit = np.sqrt(np.mean((table["speed"] - table["weidmann"]) ** 2))
    measured = f"{misfit:.2f} m/s RMS from it, up to {table['density'].max():.1f} per m²"
    study.add("Fundamental diagram", "agrees with Weidmann", measured, misfit < 0.15)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = arguments("karamouzas", __doc__)
    parser.add_argument("--outdoor", type=Path, metavar="FOLDER")
    parser.add_argument("--model", type=Path, help="a run without position inputs, at 0.4 s a step")
    options = parser.parse_args(argv)
    study = Study(options)
    if options.outdoor:
        recorded(study, outdoor_scenes(options.outdoor), options.model)
    crowds = {name: run(study, "power_law", name) for name in SCENARIOS}
    simulated_law(study, crowds)
    patterns(study, crowds)
    return study.finish()


if __name__ == "__main__":
    launch(main)
