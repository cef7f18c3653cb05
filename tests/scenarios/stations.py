"""Small stations for the tests."""

import numpy as np
import shapely

import necs

CORRIDOR = "POLYGON ((0 0, 24 0, 24 2, 0 2, 0 0))"
STAIR = {"foot": "LINESTRING (8 0, 8 2)", "head": "LINESTRING (16 0, 16 2)", "rise": 6}
WEST, EAST = "LINESTRING (0.5 0, 0.5 2)", "LINESTRING (23.5 0, 23.5 2)"
HALL = "POLYGON ((0 0, 24 0, 24 8, 0 8, 0 0))"


def scenario(floor=CORRIDOR, **keys):
    site = {"walkable": floor} if isinstance(floor, str) else floor
    usual = {"name": "test", "site": site, "duration": 60, "step": 0.5, "until_empty": True}
    return necs.Scenario.parse(usual | keys, "scenario")


def run(plan, simulator="straight", seed=0):
    return necs.run_scenario(necs.load_simulator(simulator), plan, seed=seed)


def one(x, y, goal, **keys):
    return {"area": f"POINT ({x} {y})", "people": 1, "speed_spread": 0, "goal": goal} | keys


def gate_line(count, **keys):
    """Return a hall of 24 × 8 m with a barrier from x = 12 to 13.5, and the gates in it."""
    lows = 4 - 0.45 * count + 0.15 + 0.9 * np.arange(count)
    aisles = shapely.union_all([shapely.box(11, low, 15, low + 0.6) for low in lows])
    floor = shapely.from_wkt(HALL) - (shapely.box(12, 0, 13.5, 8) - aisles)
    gates = {
        f"g{number}": {"at": f"LINESTRING (12.75 {low}, 12.75 {low + 0.6})"} | keys
        for number, low in enumerate(lows, 1)
    }
    return {"floor": floor.wkt, "gates": gates}


def two_storeys(**stair):
    site = {"storeys": {"low": {"walkable": HALL}, "high": {"walkable": HALL}}}
    return {"floor": site, "stairs": {"main": STAIR | {"joins": ["low", "high"]} | stair}}


def on(storey, shape):
    return {"storey": storey, "at": shape}


def crossing_times(result, x):
    lines = {"line": f"LINESTRING ({x} -1, {x} 9)"}
    return necs.stats.compute_crossings(result.recording, lines).set_index("id")["t"]
