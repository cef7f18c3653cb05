"""Measure gates and stairs against queueing theory and their capacities, and time the routing.

Usage: python experiments/stations.py --simulator NAME [--seeds 0 1 2] [PART…]
"""

import argparse
import logging
import time
from collections.abc import Iterator

import shapely

import necs
from study import launch

SERVICE, LOAD = 2.4, 0.7  # s, and the share of the capacity that is asked for

Row = tuple[str, float, str]  # measure, value, what it is held against


def queue(simulator: necs.Simulator, seed: int) -> Iterator[Row]:
    """Send 10,000 people to one gate at random, in 20 runs that each begin with a warm-up."""
    rate, warm_up = LOAD / SERVICE, 200
    duration = warm_up + 500 / rate
    scenario = necs.load_scenario(
        "gates",
        gates={f"g{number}": {"passes": "closed"} for number in (1, 2, 4, 5, 6)},
        inflows={"passengers": {"rate": rate, "end": None, "arrivals": "random"}},
        **{"duration": duration, "warm_up": warm_up, "runs": 20},
    )
    result = necs.run_scenario(simulator, scenario, seed=seed)
    metrics, wait = necs.measure_scenarios(result).metrics(), LOAD * SERVICE / (2 * (1 - LOAD))
    yield "mean wait at one gate, s", metrics["gates"]["g3"]["mean_wait_s"], f"M/D/1: {wait:.2f}"
    yield "mean delay of the whole journey, s", metrics["delay_s"], ""
    crossings = necs.stats.compute_crossings(result.recording, {"g3": scenario.gates["g3"].at})
    gaps = crossings.groupby("segment")["t"].diff()
    yield "least time between two in the tracks, s", gaps.min(), f"service: {SERVICE}"


def gates(simulator: necs.Simulator, seed: int) -> Iterator[Row]:
    """Let 120 people off a train, through four gates and through six."""
    for count, closed in ((4, ("g1", "g6")), (6, ())):
        scenario = necs.load_scenario("gates", gates={x: {"passes": "closed"} for x in closed})
        turns = necs.run_scenario(simulator, scenario, seed=seed).passages
        span, least = turns["begins"].max() - turns["begins"].min(), (120 / count - 1) * SERVICE
        yield f"{count} gates: first passage to last, s", span, f"at least {least:.1f}"
        share = turns["name"].value_counts().max() * count / 120
        yield f"{count} gates: busiest over an even share", share, ""


def flights(simulator: necs.Simulator, seed: int) -> Iterator[Row]:
    """Let 150 people out of a room by a flight of 2 m, and count the middle 70 % of them."""
    floor = shapely.box(-10, -5, 0, 5) | shapely.box(0, -1, 16, 1)
    near, far = (f"LINESTRING ({x} -1, {x} 1)" for x in (0, 10))
    crowd = {"area": shapely.box(-10, -5, -1, 5), "people": 150, "goal": "LINESTRING (15 -1, 15 1)"}
    cases = {
        "stair, up": ("stairs", near, far, 0.85),
        "stair, down": ("stairs", far, near, 0.98),
        "escalator": ("escalators", near, far, 1.25),
    }
    for name, (kind, foot, head, capacity) in cases.items():
        scenario = necs.Scenario(
            name=name,
            site=necs.Site("room", floor.simplify(0)),
            crowds={"all": crowd},
            **{"duration": 60, "until_empty": True},
            **{kind: {"main": {"foot": foot, "head": head, "rise": 5}}},
        )
        tracks = necs.run_scenario(simulator, scenario, seed=seed).recording
        times = necs.stats.compute_crossings(tracks, {"middle": "LINESTRING (5 -1, 5 1)"})["t"]
        flow = 105 / 2 / (times.iloc[127] - times.iloc[22])
        yield f"{name}: people per m and s", flow, f"capacity: {capacity}"


def routing(simulator: necs.Simulator, seed: int) -> Iterator[Row]:
    """Time five minutes of the station that comes with necs, by each routing in turn."""
    seconds = {"shortest": 0.0, "quickest": 0.0}
    for way in ("shortest", "quickest", "quickest", "shortest"):
        scenario = necs.load_scenario("station", routing=way, duration=300)
        began = time.perf_counter()
        necs.run_scenario(simulator, scenario, seed=seed)
        seconds[way] += time.perf_counter() - began
    yield "time to simulate, quickest over shortest", seconds["quickest"] / seconds["shortest"], ""


PARTS = {"queue": queue, "gates": gates, "flights": flights, "routing": routing}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--simulator", required=True, help="a name, a run folder or a model.pt")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    options = parser.parse_args()
    for part in set(options.parts) - set(PARTS):
        parser.error(f"{part} is no part")
    simulator = necs.load_simulator(options.simulator)
    logging.getLogger("necs").setLevel(logging.ERROR)
    for part in options.parts or PARTS:
        for rows in zip(*(list(PARTS[part](simulator, x)) for x in options.seeds), strict=True):
            values = "".join(f"{value:>7.2f}" for _, value, _ in rows)
            print(f"{rows[0][0]:<44}{values}  {rows[0][2]}", flush=True)


if __name__ == "__main__":
    launch(main)
