"""Measure how a simulator holds up in jams: at doors, on a circle, in scenario files and in a ring.

Usage: python experiments/jams.py --simulator NAME [--data FOLDER] [--scenarios FOLDER] [PART…]

The data's folder holds `circle-antipode` and `juelich`. Without it there is no circle, and the ring
is held against Weidmann's speeds alone. `--set` changes the simulator, as in `--set noise=0.3`,
and `--rule` a number of the rules, as in `--rule time_gap=0.7`.
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import yaml
from matplotlib.collections import EllipseCollection
from scipy.spatial import cKDTree

import necs
from necs.crowd.jams import JamRules
from necs.stats import compute_weidmann_speed
from study import launch, panels

DOORS = (0.8, 1.2, 1.6, 2.0, 2.4)  # m
DOOR_FLOWS = (1.4, 2.1)  # people per m and s
FILES = ("four_exits", "two_exits", "exit_choice", "point_goal", "station")
CORRIDORS = ("uo-050-180-180", "uo-145-180-180", "uo-180-180-180", "uo-180-180-070")
GRACE = 120.0  # s before the end, by when somebody must be due in order to have to arrive
MOST_IN_A_DISC, LEAST_DISTANCE = 23, 0.2  # people within 1 m of any point, and m between two
SPEED_TOLERANCE, CIRCLE_TOLERANCE = 0.15, 1.3  # m/s, and a factor on the recorded time

Row = tuple[str, str, float, str, bool | None]  # case, measure, value, target, whether it is met


@dataclass(frozen=True)
class Bench:
    """A simulator, with the options for its runs."""

    simulator: necs.Simulator
    options: argparse.Namespace

    def run(self, scenario: necs.Scenario) -> necs.ScenarioResult:
        scenario = scenario.model_copy(update={"step": self.options.step})
        rules = JamRules(**settings(self.options.rule))
        result = necs.run_scenario(self.simulator, scenario, seed=self.options.seed, _rules=rules)
        if self.options.pictures:
            draw(result.recording, self.options.pictures / f"{scenario.name}.png")
        return result


def doors(bench: Bench) -> Iterator[Row]:
    """Let 150 people out of a room of 10 × 10 m, by a door in a wall that is 0.5 m thick."""
    for width in DOORS:
        door = shapely.box(0, -width / 2, 0.5, width / 2)
        floor = shapely.union_all([shapely.box(-10, -5, 0, 5), door, shapely.box(0.5, -5, 6, 5)])
        crowd = {"area": shapely.box(-9, -4.5, -1, 4.5).wkt, "people": 150, "at_rest": True}
        scenario = necs.Scenario(
            name=f"door of {width} m",
            site=necs.Site("room", floor.simplify(0)),
            duration=240,
            crowds={"all": crowd | {"goal": "LINESTRING (5 -4, 5 4)"}},
            lines={"door": f"LINESTRING (0.25 {-width / 2}, 0.25 {width / 2})"},
        )
        result = bench.run(scenario)
        flow, (low, high) = steady_flow(result.recording, scenario.lines), DOOR_FLOWS
        yield scenario.name, "flow, 1/(m s)", flow, f"{low} to {high}", low <= flow <= high
        left = result.people["leaves"].isna().sum()
        if left:
            yield scenario.name, "not arrived", left, "0", False


def steady_flow(recording: necs.Recording, lines: Any) -> float:
    """Return the specific flow in 1/(m s), without the first and the last 15 % of the people."""
    times = necs.stats.compute_crossings(recording, lines).set_index("id")["t"]
    if len(times) < 10:
        return 0.0
    steady = times.index[times.between(*times.quantile([0.15, 0.85]))]
    table = recording.table[recording.table["id"].isin(steady)]
    flows = necs.stats.compute_line_flows(necs.Recording(table, recording.site, "steady"), lines)
    return float(flows["specific_flow"].iloc[0])


def circle(bench: Bench) -> Iterator[Row]:
    """Send 64 people to the opposite point of a circle, at the free speed of the recorded ones."""
    for radius in (5, 10):
        files = sorted(bench.options.data.glob(f"circle-antipode/**/circle-{radius}m-64-*.txt"))
        if not files:
            raise necs.NecsError(f"{bench.options.data} holds no circle-antipode of {radius} m")
        runs = [necs.load_recordings(x, unit="cm", frame_rate=25)[0].table for x in files]
        recorded, speed = np.mean([(crossing_time(x), free_speed(x)) for x in runs], axis=0)
        spots = radius * np.exp(2j * np.pi * np.arange(64) / 64)
        crowds = {
            f"person_{number}": {
                "area": shapely.Point(spot.real, spot.imag).wkt,
                "goal": shapely.Point(-spot.real, -spot.imag).wkt,
                **{"people": 1, "speed": speed, "at_rest": True},
            }
            for number, spot in enumerate(spots)
        }
        site = necs.Site("field", shapely.box(-radius - 5, -radius - 5, radius + 5, radius + 5))
        name = f"circle of {radius} m"
        result = bench.run(
            necs.Scenario(name=name, site=site, duration=90, spacing=0.4, crowds=crowds)
        )
        across = result.people["leaves"].notna().all()
        time = crossing_time(result.recording.table) if across else math.inf
        most = CIRCLE_TOLERANCE * recorded
        yield name, "all across, s", time, f"≤ {most:.1f} (recorded {recorded:.1f})", time <= most


def crossing_time(table: pd.DataFrame) -> float:
    """Return the time in s from when most have left their spot until the last one has arrived.

    Either is judged at 0.5 m from the start, and at 1 m from its opposite point, as real people do
    not end on the very spot. Those who stop further off count when they are nearest.
    """
    start = table.groupby("id")[["x", "y"]].transform("first")
    centre = start.groupby(table["id"]).first().mean()
    gone = np.hypot(*(table[["x", "y"]] - start).to_numpy().T)
    to_go = pd.Series(np.hypot(*(table[["x", "y"]] + start - 2 * centre).to_numpy().T), table.index)
    there = to_go <= to_go.groupby(table["id"]).transform("min").clip(lower=1.0)
    left, arrived = (table[x].groupby("id")["t"].min() for x in (gone > 0.5, there))
    return float(arrived.max() - left.median())


def free_speed(table: pd.DataFrame) -> float:
    """Return the median over people of the speed in m/s that they exceed in a tenth of the time."""
    second = table.groupby("id")[["x", "y"]].diff(25)
    return float(np.hypot(second["x"], second["y"]).groupby(table["id"]).quantile(0.9).median())


def files(bench: Bench) -> Iterator[Row]:
    """Run the scenario files, in which everybody must arrive and nobody be crushed."""
    for name in bench.options.files:
        scenario = necs.load_scenario(bench.options.scenarios / f"{name}.yaml")
        result = bench.run(scenario)
        people = result.people[result.people["due"] <= max(scenario.duration - GRACE, 0)]
        late, (most, least) = people["leaves"].isna().sum(), packing(result.recording)
        yield name, f"not arrived, of {len(people)}", late, "0", late == 0
        yield name, "last of them arrives, s", people["leaves"].max(), "", None
        yield name, "most in a disc of 1 m", most, f"≤ {MOST_IN_A_DISC}", most <= MOST_IN_A_DISC
        yield name, "least distance, m", least, f"≥ {LEAST_DISTANCE}", least >= LEAST_DISTANCE
        yield name, "share of steps with rules", result.jam_rules_share or 0.0, "", None


def packing(recording: necs.Recording) -> tuple[int, float]:
    """Return the most people in any disc of 1 m radius, and the least distance in m of two."""
    most, least = 0, math.inf
    around = np.mgrid[-0.3:0.31:0.1, -0.3:0.31:0.1].reshape(2, -1).T
    for _, rows in recording.table.groupby("t"):
        tree = cKDTree(points := rows[["x", "y"]].to_numpy())
        least = min(least, tree.query(points, 2)[0][:, 1].min())
        # The fullest disc need not be centred on a person, so those near the fullest are tried.
        counts = tree.query_ball_point(points, 1.0, return_length=True)
        centres = (points[counts.argsort()[-5:], None] + around).reshape(-1, 2)
        most = max(most, tree.query_ball_point(centres, 1.0, return_length=True).max())
    return most, least


def ring(bench: Bench) -> Iterator[Row]:
    """Measure the mean speed along a periodic corridor of 12 × 4 m, after its first 20 s."""
    site = necs.Site("ring", shapely.box(0, 0, 12, 4), periodic="x")
    recorded = corridor_speeds(bench.options.data) if bench.options.data else {}
    for density in (1, 2, 3):
        crowd = {"people": 48 * density, "direction": [1, 0], "speed": 1.34, "at_rest": True}
        name = f"ring at {density} per m²"
        scenario = necs.Scenario(
            name=name, site=site, duration=40, spacing=0.35, crowds={"all": crowd}
        )
        steps = bench.run(scenario).recording.table.query("t >= 20").groupby("id").diff().dropna()
        speed = site.shortest(steps[["x", "y"]].to_numpy())[:, 0].sum() / steps["t"].sum()
        known = {"Weidmann": float(compute_weidmann_speed(density))}
        known |= {"Jülich": recorded[density]} if recorded else {}
        target = ", ".join(f"{source} {value:.2f}" for source, value in known.items())
        near = any(abs(speed - value) <= SPEED_TOLERANCE for value in known.values())
        yield name, "speed, m/s", speed, target, near


def corridor_speeds(folder: Path) -> dict[int, float]:
    """Return the speed in m/s in the one-way corridor, at Voronoi densities within 0.2 per m²."""
    parts = []
    for run in CORRIDORS:
        data = necs.load_data("lyon_juelich", path=folder, only=run)
        parts.append(necs.stats.compute_density(necs.replay(data.split("all"))).query("abs(y) < 3"))
    rows = pd.concat(parts)
    return {x: rows.loc[(rows["density"] - x).abs() < 0.2, "speed"].mean() for x in (1, 2, 3)}


def draw(recording: necs.Recording, file: Path) -> None:
    """Save the crowd at four times, as discs of 0.4 m that are coloured by their direction."""
    table = recording.table
    ahead = recording.site.shortest(-table.groupby("id")[["x", "y"]].diff(-2).fillna(0).to_numpy())
    table = table.assign(angle=np.arctan2(ahead[:, 1], ahead[:, 0]))
    figure, grid = panels(2, 2)
    figure.set_size_inches(13, 10)
    times = table["t"].quantile([0.2, 0.45, 0.7, 0.92], interpolation="nearest")
    for axes, time in zip(grid.flat, times, strict=True):
        for outline in shapely.get_rings(shapely.get_parts(recording.site.walkable)):
            axes.plot(*outline.xy, color="black", linewidth=0.8)
        rows = table[table["t"] == time]
        where = {"offsets": rows[["x", "y"]], "offset_transform": axes.transData}
        colours = {"array": rows["angle"], "cmap": "hsv", "clim": (-np.pi, np.pi)}
        axes.add_collection(EllipseCollection(0.4, 0.4, 0, units="xy", **where, **colours))
        axes.set(aspect="equal", title=f"{time:g} s")
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=100)


def settings(pairs: list[str]) -> dict[str, Any]:
    return {key: yaml.safe_load(value) for key, _, value in (x.partition("=") for x in pairs)}


PARTS = {"doors": doors, "circle": circle, "files": files, "ring": ring}
NEEDS = {"circle": "data", "files": "scenarios"}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--simulator", required=True, help="a name, a run folder or a model.pt")
    parser.add_argument("--member", type=int, help="of an ensemble, from 0")
    parser.add_argument("--no-rules", action="store_true", help="leave out the rules for jams")
    parser.add_argument("--data", type=Path, help="the folder of the recordings")
    parser.add_argument("--scenarios", type=Path, help="the folder of the scenario files")
    parser.add_argument("--file", dest="files", action="append", help="one of those, by its name")
    parser.add_argument("--pictures", type=Path, help="a folder for a picture of each crowd")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--rule", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--step", type=float, default=0.5, help="in s, unless the model has one")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    possible = [part for part in PARTS if getattr(options, NEEDS.get(part, "simulator"))]
    for part in set(options.parts) - set(possible):
        parser.error(f"{part} needs --{NEEDS[part]}" if part in PARTS else f"{part} is no part")
    if options.set and options.member is not None:
        parser.error("--set cannot change a --member; name its model.pt as the simulator")
    options.parts, options.files = options.parts or possible, options.files or FILES
    return options


def main() -> None:
    options = parse()
    if options.member is None:
        simulator = necs.load_simulator(options.simulator, **settings(options.set))
    else:
        simulator = necs.load_ensemble(options.simulator)[options.member]
    simulator.jam_rules = not options.no_rules
    print(f"{'case':<18}{'measure':<27}{'value':>7}  {'met':<5}target")
    for part in options.parts:
        for case, measure, value, target, met in PARTS[part](Bench(simulator, options)):
            verdict = "" if met is None else "yes" if met else "NO"
            print(f"{case:<18}{measure:<27}{value:>7.3g}  {verdict:<5}{target}", flush=True)


if __name__ == "__main__":
    launch(main)
