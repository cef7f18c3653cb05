"""Run a learned model at places that it has not seen: the figures of the model card.

Usage: python experiments/check_pretrained.py FOLDER [PART…]. The folder holds `eth-ucy`,
`circle-antipode`, `juelich` and `floor-plans`. With --validation it takes other recordings, on
which a model may be tuned.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

import necs
from corridors import compare_diagrams
from floor_plans import BUW_EXITS
from study import UNUSED, launch, panels

ENCOUNTERS = ["avoidance", "pass_ratio", "w1_passing_m", "companions_kept", "w1_speed", "ade_m"]
DOORS = {
    "evacuation": "LINESTRING (24.15 -0.6, 24.15 0.6)",
    "bottleneck": "LINESTRING (2.5 -1.25, 2.5 1.25)",
    "BUW": "LINESTRING (30.34 14.15, 31.74 14.15)",  # from the hall into the porch
}
FIELD = {"walkable": "POLYGON ((0 0, 200 0, 200 200, 0 200, 0 0))"}


@dataclass(frozen=True)
class Check:
    model: necs.Simulator
    folder: Path
    out: Path
    validation: bool

    def run(self, name: str, scenario: necs.Scenario) -> necs.ScenarioResult:
        """Simulate, and draw the tracks and the crowd at one moment, so that one can watch it."""
        result = necs.run_scenario(self.model, scenario)
        table = result.recording.table.query("segment == 0")
        figure, axes = panels(2, 1)
        figure.set_size_inches(11, 9)
        for _, track in table.groupby("id"):
            axes[0].plot(track["x"], track["y"], linewidth=0.4)
        now = table[table["t"] == table["t"].quantile(0.3, interpolation="lower")]
        eastward = table.groupby("id")["x"].agg(lambda x: x.iloc[-1] > x.iloc[0])
        axes[1].scatter(now["x"], now["y"], s=10, c=np.where(eastward[now["id"]], "C0", "C1"))
        for one, title in zip(axes, (name, f"after {now['t'].max():g} s"), strict=True):
            for ring in shapely.get_rings(scenario.site.walkable):
                one.plot(*ring.xy, color="black", linewidth=0.7)
            one.set(aspect=1, title=title, xlabel="x, m", ylabel="y, m")
        figure.savefig(self.out / f"{name}.png", dpi=90)
        return result


def encounters(check: Check) -> pd.DataFrame:
    step, circle = check.model.fixed_step, check.folder / "circle-antipode"
    scenes = ["zara01"] if check.validation else ["zara02", "students03"]
    places = {
        scene: necs.load_data(
            "ucy", path=check.folder / "eth-ucy" / scene / "obsmat.txt", step=step
        ).split("all")
        for scene in scenes
    }
    data = necs.load_data("file", path=circle, unit="cm", frame_rate=25, step=step)
    places["circle"] = data.split("train")[::3] if check.validation else data.split("test")
    statistics, rows = dict.fromkeys(UNUSED, False), {}
    for name, segments in places.items():
        scores = necs.evaluate({"model": check.model}, segments, statistics=statistics, samples=2)
        rows[name] = scores.metrics()["model"]
    return pd.DataFrame(rows).reindex(ENCOUNTERS).T


def doors(check: Check) -> pd.DataFrame:
    rows = {}
    for name, line in DOORS.items():
        result = check.run(name, _building(check) if name == "BUW" else necs.load_scenario(name))
        flows = necs.stats.compute_line_flows(result.recording, {"door": line})
        rows[name] = _outcome(result) | {"flow, 1/(m s)": flows["specific_flow"].mean()}
    return pd.DataFrame(rows).T


def _building(check: Check) -> necs.Scenario:
    site = necs.load_site(check.folder / "floor-plans" / "BUW.wkt")
    crowds = {"all": {"people": 500, "goal": BUW_EXITS, "at_rest": True}}
    return necs.Scenario(name="BUW", site=site, crowds=crowds, duration=400)


def _outcome(result: necs.ScenarioResult) -> dict[str, float]:
    people = result.people
    arrived = people["status"] == "arrived"
    return {"people": len(people), "arrived": arrived.sum(), "last, s": people["leaves"].max()}


def lanes(check: Check) -> pd.DataFrame:
    result = check.run("hallway", necs.load_scenario("hallway"))
    order = necs.stats.compute_lane_order(result.recording)[["order", "shuffled"]].mean()
    return pd.DataFrame({"hallway": _outcome(result) | order.to_dict()}).T


def fundamental_diagram(check: Check) -> pd.DataFrame:
    """As a user's own file would be run: with the neutral vector, and no declared speed."""
    runs = ["uo-100-180-180", "uo-180-180-120", "bo-360-090-090"]
    tables = {}
    for run in ["uo-145-180-180"] if check.validation else runs:
        data = necs.load_data("lyon_juelich", path=check.folder, only=run)
        segments = [replace(x, tracks=x.tracks.neutral()) for x in data.split("all")]
        tables[run] = compare_diagrams(check.model, segments)
    return pd.concat(tables)


def orders(check: Check) -> pd.DataFrame:
    """People far apart on an open field, who start from rest and are told what to do."""

    def tracks(**crowd: Any) -> pd.DataFrame:
        spots = shapely.multipoints([(20, 10 + 9 * k) for k in range(20)]).wkt
        crowd = {"area": spots, "people": 20, "speed_spread": 0, "at_rest": True} | crowd
        scenario = necs.Scenario(name="field", site=FIELD, duration=40, crowds={"all": crowd})
        table = necs.run_scenario(check.model, scenario).recording.table
        return table.pivot(index="t", columns="id", values=["x", "y"])

    rows, goal = {}, "LINESTRING (199 1, 199 199)"
    for speed in (0.5, 0.9, 1.3, 1.7, 2.0):
        x = tracks(goal=goal, speed=speed)["x"]
        rows[f"speed when told {speed}, m/s"] = ((x.loc[40] - x.loc[10]) / 30).mean()
    still = tracks()
    rows["drift in 40 s of standing, m"] = np.hypot(
        *((still.loc[40] - still.loc[0])[axis] for axis in "xy")
    ).mean()
    for size in (2, 4):
        end = tracks(goal=goal, people=20 * size, group_size=size).loc[40].unstack(0).to_numpy()
        members = end.reshape(-1, size, 2)
        apart = np.linalg.norm(members[:, :, None] - members[:, None], axis=-1).max((1, 2))
        rows[f"largest extent of a group of {size} after 40 s, m"] = apart.max()
    return pd.DataFrame({"measured": rows})


PARTS: dict[str, Callable[[Check], pd.DataFrame]] = {
    part.__name__: part for part in (encounters, doors, lanes, fundamental_diagram, orders)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--simulator", default="pretrained")
    parser.add_argument("--member", type=int, default=0, help="of its ensemble")
    parser.add_argument("--validation", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("outputs/check_pretrained"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part '{min(unknown)}'; choose from {', '.join(PARTS)}")
    options.out.mkdir(parents=True, exist_ok=True)
    model = necs.load_ensemble(options.simulator)[options.member]
    check = Check(model, options.folder, options.out, options.validation)
    for name in options.parts:
        print(f"{name}\n{PARTS[name](check).astype(float).round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    launch(main)
