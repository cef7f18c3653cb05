"""Write data/example/tracks.csv: a synthetic crowd in a wide corridor, as a tracker would save it.

Its people walk by the power law of `data=concourse`, and keep too far from the walls to feel them.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import necs
from necs.scenarios.platform import true_law

FRAME_RATE = 5  # 1/s, of which every second frame has a row
TRACKING_NOISE = 0.01  # m
# People per s from each end, from these times on. Quiet spells show how people walk alone.
RATES = {0: 0.7, 30: 1.3, 60: 0.25, 90: 0.9}


def crowd() -> pd.DataFrame:
    def stream(start: float, end: float) -> dict[str, object]:
        area, goal = (f"LINESTRING ({x} 1.5, {x} 8.5)" for x in (start, end))
        timetable = {"rate": RATES, "end": 120, "every": 120, "arrivals": "random"}
        return {
            "area": area,
            "goal": goal,
            "goal_point": "random",
            "speed_spread": 0.25,
        } | timetable

    site = {"walkable": "POLYGON ((-2 -2, 18 -2, 18 12, -2 12, -2 -2))", "walled": False}
    inflows = {"eastward": stream(0.1, 16.3), "westward": stream(15.9, -0.3)}
    scenario = necs.Scenario(
        name="example", site=site, inflows=inflows, duration=480, step=2 / FRAME_RATE
    )
    return necs.run_scenario(true_law("concourse"), scenario).recording.table


def as_tracked(table: pd.DataFrame) -> pd.DataFrame:
    table = table.query("0.05 < x < 15.95").sort_values("t", kind="stable")
    noise = np.random.default_rng(0).normal(0, TRACKING_NOISE, (len(table), 2))
    x, y = (100 * (table[["x", "y"]].to_numpy() + noise)).T
    columns = {"Track ID": table["id"].factorize()[0] + 1, "Frame": FRAME_RATE * table["t"]}
    rows = pd.DataFrame(columns | {"x_cm": x, "y_cm": y}).round().astype(int)
    return rows.sort_values(["Track ID", "Frame"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("data/example/tracks.csv"))
    as_tracked(crowd()).to_csv(parser.parse_args().out, index=False)
