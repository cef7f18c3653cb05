"""Simulate Grand Central from the demand of its training split, and compare with the recording.

The simulator is told nothing of the recorded people. Both sets of tracks are measured alike, and
without the scenario's own places: a route runs between the site's exits that lie nearest to the two
ends of a track, and a journey lasts from a person's first row to their last.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

import necs

ROUTES = 5
CELL = 1.0  # m


def in_view(table: pd.DataFrame, step: float) -> float:
    """Return the mean number of people in a frame."""
    return len(table) / ((table["t"].max() - table["t"].min()) / step + 1)


def journeys(table: pd.DataFrame, site: necs.Site) -> pd.DataFrame:
    """Return the `route` and `time` of all who both enter and leave within the table's time."""
    tracks = table.sort_values("t").groupby("id")[["t", "x", "y"]]
    first, last = tracks.first(), tracks.last()
    start, end = (
        1 + shapely.STRtree(site.exits).nearest(shapely.points(rows[["x", "y"]]))
        for rows in (first, last)
    )
    routes = [f"exit {a} to exit {b}" for a, b in zip(start, end, strict=True)]
    whole = (first["t"] > table["t"].min() + 1) & (last["t"] < table["t"].max() - 1)
    return pd.DataFrame({"route": routes, "time": last["t"] - first["t"]})[whole]


def density(table: pd.DataFrame, site: necs.Site) -> np.ndarray:
    """Return the rows in each cell whose centre is on the floor."""
    left, bottom, right, top = site.walkable.bounds
    x, y = np.arange(left, right + CELL, CELL), np.arange(bottom, top + CELL, CELL)
    on_floor = shapely.contains_xy(site.walkable, x[:-1, None] + CELL / 2, y[:-1] + CELL / 2)
    return np.histogram2d(table["x"], table["y"], [x, y])[0][on_floor]


def compare(
    runs: Sequence[pd.DataFrame], recorded: dict[str, pd.DataFrame], data: necs.Dataset
) -> pd.DataFrame:
    """Return each measure as the mean of the `runs`, and for each part of the recording."""
    site, held_out = data.site, list(recorded)[-1]
    busiest = journeys(recorded["training"], site)["route"].value_counts().index[:ROUTES]
    reference = density(recorded[held_out], site)

    def measures(table: pd.DataFrame) -> pd.Series:
        median = journeys(table, site).groupby("route")["time"].median().reindex(busiest)
        correlation = np.corrcoef(density(table, site), reference)[0, 1]
        return pd.Series(
            {
                "people in view": in_view(table, data.step),
                **median.add_prefix("median time (s), "),
                f"correlation with the {held_out} map": correlation,
            }
        )

    simulated = pd.DataFrame(map(measures, runs))
    spread = {"its deviation": simulated.std()} if len(runs) > 1 else {}
    parts = {name: measures(table) for name, table in recorded.items()}
    return pd.DataFrame({"simulated": simulated.mean()} | spread | parts)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulator", help="a run folder, a model.pt or an analytic model")
    parser.add_argument("--path", help="the Annotation folder, if not that of `necs download`")
    parser.add_argument("--until", type=float, default=3000, help="s of the recording to use")
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--held-out", choices=["val", "test"], default="test")
    parser.add_argument("--steady", action="store_true", help="use each inflow's mean rate")
    options = parser.parse_args(arguments)

    data = necs.load_data("grand_central", path=options.path, until=options.until)
    scenario = necs.estimate_demand(data, steady=options.steady).scenario
    scenario = scenario.model_copy(update={"duration": 60 * options.minutes, "runs": options.runs})
    result = necs.run_scenario(necs.load_simulator(options.simulator), scenario, progress=True)
    training = necs.replay(data.split("train")).table
    recorded = {
        "the same minutes": training[training["t"] <= training["t"].min() + scenario.duration],
        "training": training,
        options.held_out: necs.replay(data.split(options.held_out)).table,
    }
    runs = [table for _, table in result.recording.table.groupby("segment")]
    print(compare(runs, recorded, data).round(3).to_string())
    print("At the end:", result.people["status"].value_counts().to_dict())


if __name__ == "__main__":
    main()
