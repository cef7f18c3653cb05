"""The power law (Karamouzas et al. 2014): Figures 1 to 4 and S4.

With --outdoor FOLDER, which holds seq_eth, zara01, zara02 and students03, it also measures the law
on those recordings, and on a model learned from them.

Verdicts follow the paper, whose g is a ratio of densities. "By counts" is how necs evaluate has it.
Where the paper leaves a choice open, each is tried, and there is a verdict only if all agree.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import find_peaks
from scipy.stats import f_oneway, gaussian_kde

import necs
from necs import stats
from study import Study, arguments, launch, panels, unanimous

OUTDOOR = {  # the files that hold the paper's 1,146 tracks, with their frames a second
    "seq_eth/obsmat.txt": 15,
    "zara01/obsmat.txt": 25,
    "zara02/obsmat.txt": 25,
    "students03/students003.txt": 25,
}
SPARSE, DENSE = (0.4, 2.4), (0.2, 1.4)  # s, the paper's ranges of τ
BINS = (0.1, 0.05, 0.2)  # s; the paper's 0.01 s would leave most of our bins empty
WHOLE: dict[str, Any] = {"bin_width": min(BINS), "overflow": True}
RADII = (0.1, 0.2)  # m, of the discs that give τ: the paper's, and that of the simulated bodies
BODIES = (0.2, 0.25, 0.3)  # m, the radii of simulated people, which the paper does not give
THIN_BINS = (0, 1, 5, 10)  # the fewest pairs expected in a bin that counts; the paper gives none
RUNS = {"evacuation": 2, "hallway": 5, "bottleneck": 5, "crossing": 5, "collective_motion": 1}
JAM_SUBSTEP = 0.01  # s; the preset's 0.05 s does not resolve the force between bodies that touch
# The paper's force has no cut-off. The preset's 6 m ends it at τ = 2.2 s for two who meet head-on,
# which is within the range that is fitted.
NO_CUT_OFF = 20.0  # m
STRONG = 0.5  # an energy that stands well out from the scatter of the bins
NARROW = (  # the bottleneck at 1 m, as in the paper's fundamental diagram
    "POLYGON ((-16 -2.5, 0 -2.5, 0 -0.5, 5 -0.5, 5 -2.5, 11 -2.5, 11 2.5, 5 2.5, 5 0.5, 0 0.5, "
    "0 2.5, -16 2.5, -16 -2.5))"
)
STILLS = dict(zip(RUNS, (25, 16, 8, 9, 200), strict=True))  # s


def outdoor_scenes(folder: Path) -> list[necs.Recording]:
    return [necs.load_recordings(folder / x, frame_rate=rate)[0] for x, rate in OUTDOOR.items()]


def pooled_counts(crowds: Sequence[necs.Recording], **options: Any) -> pd.DataFrame:
    return pd.concat(stats.compute_pair_counts(crowd, **options) for crowd in crowds)


def as_densities(counts: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Scale chance to the number of pairs seen, as the paper's ratio of densities does.

    Counts with an overflow bin are thus normalised over all finite τ, and others within 8 s.
    """
    groups = counts.groupby(["variable", *keys], observed=True)
    sums = groups[["observed", "expected"]].transform("sum")
    return counts.assign(expected=counts["expected"] * sums["observed"] / sums["expected"])


def rebinned(counts: pd.DataFrame, width: float) -> pd.DataFrame:
    """Label each bin with the wider one that holds it. The statistics add up rows of one label."""
    low = (counts["low"] / width + 1e-9) // 1 * width
    high = (low + width).where(np.isfinite(counts["high"]), np.inf)
    return counts.assign(low=low.round(9), high=high.round(9))


def fit(counts: pd.DataFrame, span: Sequence[float]) -> tuple[str, stats.PowerLaw | None]:
    try:
        law = stats.fit_power_law(counts, low=span[0], high=span[1])
    except stats.UnsupportedError:
        return "no law fits", None
    return f"{law.exponent:.2f} [{law.ci_low:.2f}, {law.ci_high:.2f}]", law


def exponent(axes: Any, counts: pd.DataFrame, span: Sequence[float], label: str) -> str:
    """Draw E(τ), and return its exponent in words."""
    counts = rebinned(counts, BINS[0])
    densities = as_densities(counts)
    text, law = fit(densities, span)
    table = stats.compute_pair_distribution(densities).query("0.1 < low < 4").dropna()
    (dots,) = axes.plot((table["low"] + table["high"]) / 2, table["energy"], ".", label=label)
    if law:
        tau = np.linspace(max(span[0], table["low"].min()), span[1])
        axes.plot(tau, law.strength * tau**-law.exponent, color=dots.get_color())
    axes.set(xlabel="τ (s)", ylabel="E = ln(1/g)")
    axes.legend()
    return f"{text}; by counts, {fit(counts, span)[0]}"


def laws_by_bin(counts: pd.DataFrame, span: Sequence[float]) -> list[stats.PowerLaw | None]:
    return [fit(as_densities(rebinned(counts, width)), span)[1] for width in BINS]


def spread(laws: Sequence[stats.PowerLaw | None]) -> str:
    found = [law.exponent for law in laws if law]
    span = f", with {min(found):.2f} to {max(found):.2f}" if found else ""
    return f"A law fits for {len(found)} of {len(laws)} choices{span}"


def is_inverse_square(laws: Sequence[stats.PowerLaw | None]) -> bool | None:
    """A choice for which nothing can be fitted neither confirms the law nor refutes it."""
    fitted = [law for law in laws if law]
    return unanimous(x.ci_low <= 2 <= x.ci_high for x in fitted) if fitted == laws else None


def by_approach(counts: pd.DataFrame, variable: str, least: float) -> dict[str, pd.DataFrame]:
    """Return g for each rate of approach, in the bins in which `least` pairs are expected."""
    table = stats.compute_pair_distribution(counts, variable=variable, by_approach=True)
    table = table[(table["approach"] != "v ≤ 0") & (table["expected"] >= least)]
    return dict(iter(table.groupby("approach", observed=True)))


def collapse(study: Study, grid: Any, scenes: list[necs.Recording]) -> None:
    """Test whether g depends on the rate of approach, by the paper's ANOVA within 8 m and 8 s."""
    counts = pooled_counts(scenes, bin_width=0.04, scrambles=1 if study.quick else 20)
    counts = as_densities(counts, "approach")
    claims = ("distance", "r", "m", "P < 0.001"), ("time_to_collision", "τ", "s", "P = 0.87")
    for axes, (variable, x, unit, published) in zip(grid, claims, strict=True):
        curves = [by_approach(counts, variable, least) for least in THIN_BINS]
        for rate, rows in curves[1].items():
            smooth = rows["g"].rolling(5, center=True).mean()
            axes.plot(rows["low"] + 0.02, smooth, label=f"{rate} m/s")
        axes.set(xlabel=f"{x} ({unit})", ylabel=f"g({x}), over 5 bins", xlim=(0, 4))
        axes.legend()
        chances = [f_oneway(*(rows["g"] for rows in one.values())).pvalue for one in curves]
        finding = f"g({x}) {'depends' if x == 'r' else 'does not depend'} on the rate of approach"
        measured = f"P = {', '.join(f'{p:.1g}' for p in chances)}, by the rule for thin bins"
        study.add(
            finding, published, measured, unanimous((p < 0.05) == (x == "r") for p in chances)
        )


def recorded(study: Study, scenes: list[necs.Recording], options: argparse.Namespace) -> None:
    scrambles = 1 if study.quick else 200  # with 20, the seed alone moves the exponent by ±0.1
    figure, (by_rate, (energy, learned)) = panels(2, 2)
    collapse(study, by_rate, scenes)
    counts = pooled_counts(scenes, scrambles=scrambles, **WHOLE)
    laws = laws_by_bin(counts, SPARSE)
    measured = f"{exponent(energy, counts, SPARSE, 'recorded')}. {spread(laws)}"
    study.add("Exponent on the outdoor scenes", "2.05 ± 0.12", measured, is_inverse_square(laws))
    if options.no_model:
        learned.remove()
    else:
        learned_law(study, learned, scenes, options.model)
    study.save(figure, "figures_1_and_2")


def learned_law(study: Study, axes: Any, scenes: list[necs.Recording], run: Path | None) -> None:
    """Compare the model with the recording on the same segments, as scrambling depends on them."""
    sets = [necs.Dataset.from_recording(scene, step=0.4) for scene in scenes]
    if run is None:
        run, steps = study.out / "model", 1 if study.quick else None
        model = necs.build_model("necs", sets[-1], position_inputs=False)
        necs.train(model, sets[-1], out=run, max_steps=steps, validations=1)
    parts = [data.split("test" if study.quick else "all") for data in sets]
    samples, scrambles = (1, 1) if study.quick else (5, 10)
    made = [necs.simulate(necs.load_simulator(run), part, samples=samples) for part in parts]
    ours = exponent(axes, pooled_counts(made, scrambles=scrambles, **WHOLE), SPARSE, "learned")
    real = pooled_counts([necs.replay(part) for part in parts], scrambles=10 * scrambles, **WHOLE)
    theirs = exponent(axes, real, SPARSE, "recorded, in segments")
    study.add("Exponent of a learned model", "not studied", f"{ours}. Recorded: {theirs}", None)


def run(
    study: Study, model: str, name: str, runs: int, body: float | None = None, **changes: Any
) -> necs.Recording:
    changes |= {"duration": 5, "step": 0.5} if study.quick else {"runs": runs}
    jams = model == "power_law" and name in ("evacuation", "bottleneck") and not study.quick
    options = {"substep": JAM_SUBSTEP if jams else None, "body_radius": body}
    simulator = necs.load_simulator(model, **{key: x for key, x in options.items() if x})
    return necs.run_scenario(simulator, necs.load_scenario(name, **changes)).recording


@cache
def steady_hallway(study: Study, model: str, **options: Any) -> necs.Recording:
    """Return the middle of a hallway that both streams keep entering, once they have met.

    The paper's scrambling presumes a steady flow. Two crowds that pass each other once are none.
    """

    def stream(side: int) -> dict[str, Any]:
        start, end = (f"LINESTRING ({x} -9.5, {x} 9.5)" for x in (-19 * side, 19.5 * side))
        return {"area": start, "goal": end, "rate": 2, "arrivals": "random", "speed_spread": 0.3}

    size = {"duration": 36, "step": 0.5} if study.quick else {"duration": 180, "runs": 6}
    site = {"walkable": "POLYGON ((-20 -10, 20 -10, 20 10, -20 10, -20 -10))"}
    inflows = {"eastward": stream(1), "westward": stream(-1)}
    scenario = necs.Scenario(name="steady hallway", site=site, inflows=inflows, **size)
    crowd = necs.run_scenario(necs.load_simulator(model, **options), scenario).recording
    return replace(crowd, table=crowd.table.query("abs(x) < 10 and t > 30"))


def steady_bottleneck(crowd: necs.Recording) -> necs.Recording:
    table = crowd.table
    through = table.query("x > 5").groupby(["segment", "id"])["t"].min()
    during = table["t"].between(*through.quantile([0.2, 0.7]))
    return replace(crowd, table=table[during & table["x"].between(-3, 5)])


def counts_by_choice(study: Study, parts: Sequence[necs.Recording]) -> list[pd.DataFrame]:
    """The paper gives its radius for recordings only, and not which part of a run it analyses."""
    choices = [(parts[-1], RADII[0])] if study.quick else product(parts, RADII)
    options = {"cutoff": None, "scrambles": 1 if study.quick else 4, **WHOLE}
    return [stats.compute_pair_counts(part, radius=radius, **options) for part, radius in choices]


def simulated_law(study: Study, crowds: dict[str, necs.Recording]) -> None:
    figure, grid = panels(1, 2, sharey=True)
    for axes, model in zip(grid, ("power_law", "social_force"), strict=True):
        is_law = model == "power_law"
        neck = (
            crowds["bottleneck"] if is_law else run(study, model, "bottleneck", RUNS["bottleneck"])
        )
        cases = {
            "hallway": [steady_hallway(study, model, **{"radius": NO_CUT_OFF} if is_law else {})]
        }
        cases["bottleneck"] = [neck] if study.quick else [steady_bottleneck(neck), neck]
        if is_law:
            cases["hallway with the preset's cut-off"] = [steady_hallway(study, model)]
        for name, parts in cases.items():
            counts, span = counts_by_choice(study, parts), DENSE if name == "bottleneck" else SPARSE
            laws = [law for one in counts for law in laws_by_bin(one, span)]
            if is_law:
                published, holds = "2", is_inverse_square(laws)
            else:
                published, holds = "no dependence on τ", unanimous(law is None for law in laws)
                # Ours is the elliptical force, which heeds velocities. The paper's did not.
                table = stats.compute_pair_distribution(as_densities(rebinned(counts[0], BINS[0])))
                energy = table.loc[table["low"].between(*span), "energy"]
                holds = None if energy.max() > STRONG else holds
            measured = f"{exponent(axes, counts[0], span, name)}. {spread(laws)}"
            study.add(f"Exponent of {model}, {name}", published, measured, holds)
        axes.set(title=model)
    study.save(figure, "figure_4")


def plateau(study: Study, once: necs.Recording) -> None:
    """Measure g at long τ, which should be 1, also for people who ignore each other."""

    def level(counts: pd.DataFrame) -> float:
        rows = stats.compute_pair_distribution(counts).query("low >= 4")
        return rows["observed"].sum() / rows["expected"].sum()

    passing = {"power_law": once, "straight": run(study, "straight", "hallway", RUNS["hallway"])}
    for model, crowd in passing.items():
        middle = replace(crowd, table=crowd.table.query("abs(x) < 10 and 10 <= t <= 20"))
        for name, part in (("passing once", middle), ("steady", steady_hallway(study, model))):
            counts = stats.compute_pair_counts(part, cutoff=None, **WHOLE)
            measured = f"{level(as_densities(counts)):.2f}; by counts, {level(counts):.2f}"
            study.add(f"g at τ of 4 to 8 s: {model}, {name}", "1", measured, None)


def law_from_steps(study: Study) -> None:
    """Ask `necs.discover` for the hallway's law. It fits the force, and so needs no g."""
    crowd = steady_hallway(study, "power_law", radius=NO_CUT_OFF)
    rows = crowd.table.query("segment == 0")[["id", "t", "x", "y"]]
    tracks = necs.Recording(rows, crowd.site, crowd.source)
    law = necs.discover(tracks, families=["power_law"]).findings["law"]
    numbers = {"exponent": law["exponent_at_3_s"], "radius": law["parameters"]["radius"]}
    measured = ", ".join(
        "{} {estimate:.2f} [{low:.2f}, {high:.2f}]".format(name, **x) for name, x in numbers.items()
    )
    low, high = numbers["exponent"]["low"], numbers["exponent"]["high"]
    holds = None if low < 1 and high > 3 else low <= 2 <= high  # so wide an interval says nothing
    study.add("The hallway's law, by necs discover", "exponent 2", measured, holds)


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
    diagram(study, grid[1, 2])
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


def speeds_by_density(study: Study, body: float) -> pd.DataFrame:
    """Edie counts progress, so jostling on the spot is no speed."""
    crowds = [run(study, "power_law", x, 2, body) for x in ("evacuation", "hallway", "crossing")]
    crowds.append(run(study, "power_law", "bottleneck", 2, body, site={"walkable": NARROW}))
    counts = pd.concat(stats.compute_flow_counts(crowd, net=True) for crowd in crowds)
    return stats.compute_edie_diagram(counts)


def diagram(study: Study, axes: Any) -> None:
    tables = {x: speeds_by_density(study, x) for x in (BODIES[:1] if study.quick else BODIES)}
    misfits = {}
    for body, table in tables.items():
        misfits[body] = np.sqrt(np.mean((table["speed"] - table["weidmann"]) ** 2))
        axes.plot(table["density"], table["speed"], ".", label=f"radius {body} m")
    axes.plot(*tables[BODIES[0]][["density", "weidmann"]].T.to_numpy(), "k", label="Weidmann")
    axes.set(xlabel="density (1/m²)", ylabel="speed (m/s)")
    axes.legend()
    measured = ", ".join(f"{x:.2f} m/s RMS at a radius of {body} m" for body, x in misfits.items())
    holds = unanimous(x < 0.15 for x in misfits.values())
    study.add("Fundamental diagram", "agrees with Weidmann", measured, holds)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = arguments("karamouzas", __doc__)
    parser.add_argument("--outdoor", type=Path, metavar="FOLDER")
    parser.add_argument("--model", type=Path, help="a run without position inputs, at 0.4 s a step")
    parser.add_argument("--no-model", action="store_true", help="leave the learned model out")
    options = parser.parse_args(argv)
    study = Study(options)
    if options.outdoor:
        recorded(study, outdoor_scenes(options.outdoor), options)
    crowds = {name: run(study, "power_law", name, runs) for name, runs in RUNS.items()}
    simulated_law(study, crowds)
    if not study.quick:  # in which nobody has met yet
        plateau(study, crowds["hallway"])
        law_from_steps(study)
    patterns(study, crowds)
    return study.finish()


if __name__ == "__main__":
    launch(main)
