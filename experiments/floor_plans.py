"""Speed, set-up, walking distances and an evacuation on real floor plans.

FOLDER holds BUW.wkt, aknz_evac.wkt and SiB2023_entrance_jupedsim.wkt from JuPedSim's examples.
`speed` needs `pip install -e '.[benchmark]'`. All times are CPU times on one thread, except
that with --device the steps of necs run there, and are timed by the clock.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import shapely
import torch
from scipy.sparse.csgraph import dijkstra

import necs
from analytic_speed import STEP, TIME_STEP, jupedsim_stepper, necs_stepper, seconds
from necs.crowd.crowd import find_way
from study import launch, parse_with_device

PLANS = {  # with the point that everybody heads for
    "BUW.wkt": (31.0, 9.0),
    "aknz_evac.wkt": (735.0, 1955.0),
    "SiB2023_entrance_jupedsim.wkt": (-1660.0, -135.0),
}
BUW_EXITS = "MULTILINESTRING ((30.01 8.27, 32.07 8.27), (58.73 26.8, 58.73 28.85))"


def read_plan(path: Path) -> necs.Site:
    return necs.Site(path.stem, shapely.get_parts(shapely.from_wkt(path.read_text()))[0])


def pillars(segments: int) -> necs.Site:
    """A square hall with a pillar of 0.5 m every 3 m."""
    rows = int(np.ceil((segments / 4) ** 0.5))
    x, y = 4 + 3.0 * np.array(np.divmod(np.arange(segments // 4), rows))
    holes = shapely.get_exterior_ring(shapely.box(x, y, x + 0.5, y + 0.5))
    hall = shapely.box(0, 0, 3 * rows + 6, 3 * rows + 6)
    return necs.Site("pillars", shapely.Polygon(hall.exterior, list(holes)))


def random_points(area: shapely.Geometry, count: int, random: np.random.Generator) -> np.ndarray:
    """Return points `[count, 2]` spread evenly over `area`."""
    points = np.zeros((0, 2))
    while len(points) < count:
        tries = random.uniform(area.bounds[:2], area.bounds[2:], (count, 2))
        points = np.concatenate([points, tries[shapely.contains_xy(area, *tries.T)]])
    return points[:count]


def crowd_in(site: necs.Site, area: shapely.Geometry, goal: tuple, people: int) -> necs.Crowd:
    """Return people at rest, 0.6 m apart and 0.25 m from the walls."""
    party = {"people": people, "area": area & site.walkable.buffer(-0.25), "speed": 0}
    plan = necs.Scenario(name="x", site=site, crowds={"all": party}, spacing=0.6, duration=STEP)
    rows = necs.run_scenario(necs.load_simulator("straight"), plan).recording.table.query("t == 0")
    position = torch.tensor(rows[["x", "y"]].to_numpy()).float().contiguous()
    known = {"goal": torch.tensor(goal).expand_as(position), "pace": torch.full((people,), 1.3)}
    return necs.Crowd.entering(site, STEP, position, 0 * position, **known)


def speed(folder: Path, device: str) -> None:
    for name, goal in PLANS.items():
        site = read_plan(folder / name)
        crowd = crowd_in(site, site.walkable, goal, 1000).to(device)
        ours, theirs = seconds(
            device, necs_stepper(crowd, TIME_STEP), jupedsim_stepper(crowd, TIME_STEP)
        )
        work = len(crowd) * STEP / TIME_STEP / 1e6
        print(
            f"{name}: necs {work / ours:.3f} and JuPedSim {work / theirs:.3f} million agent-steps "
            f"a second, a ratio of {theirs / ours:.2f}"
        )


def set_up(segments: int) -> tuple[float, float]:
    """Return the seconds to the end of a first step, and the process's peak memory in MB."""
    torch.set_num_threads(1)
    site, began = pillars(segments), time.process_time()
    necs_stepper(_crossing(site), TIME_STEP)()
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _crossing(site: necs.Site) -> necs.Crowd:
    """1,000 people at one density whatever the hall's size: in the middle of it."""
    side = site.walkable.bounds[2]
    middle = shapely.box(side / 2 - 20, side / 2 - 20, side / 2 + 20, side / 2 + 20)
    return crowd_in(site, middle, (side - 1, side / 2), 1000)


def walls(folder: Path, device: str) -> None:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        print(
            "Set-up for 5,000 segments: {:.1f} s, {:.0f} MB".format(
                *fresh.submit(set_up, 5000).result()
            )
        )
    crowds = [_crossing(pillars(segments)).to(device) for segments in (500, 5000)]
    for time_step in (TIME_STEP, 0.1):
        few, many = seconds(device, *(necs_stepper(crowd, time_step) for crowd in crowds))
        print(
            f"500 to 5,000 segments, time step {time_step} s: {many / few:.2f} times as long "
            f"({1e3 * few:.1f} to {1e3 * many:.1f} ms for {STEP} s)"
        )


def shortest_paths(floor: shapely.Polygon, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the lengths `[N]` on the full visibility graph, by Shapely and SciPy alone."""
    corners = np.unique(shapely.get_coordinates(floor), axis=0)
    points = np.concatenate([start, end, corners])
    floor = floor.buffer(1e-6, join_style="mitre")
    shapely.prepare(floor)
    pairs = np.stack(np.triu_indices(len(points), 1), axis=1)
    lines = shapely.linestrings(points[pairs])
    free, graph = shapely.covers(floor, lines), np.zeros((len(points), len(points)))
    graph[tuple(pairs[free].T)] = shapely.length(lines[free])
    number = np.arange(len(start))
    return dijkstra(graph, directed=False, indices=number)[number, number + len(start)]


def distances(folder: Path, device: str) -> None:
    for name in PLANS:
        site, random = read_plan(folder / name), np.random.default_rng(0)
        start, end = (random_points(site.walkable.buffer(-0.2), 200, random) for _ in range(2))
        position, goal = (torch.tensor(points).float() for points in (start, end))
        crowd = necs.Crowd.entering(site, STEP, position, 0 * position, goal=goal)
        found = find_way(crowd.to(device)).remaining.cpu().numpy()
        error = found / shortest_paths(site.walkable, start, end) - 1
        print(f"{name}: 200 walking distances are off by {error.min():+.3%} to {error.max():+.3%}")


def evacuation(folder: Path, device: str) -> None:
    site = read_plan(folder / "BUW.wkt")
    crowds = {"all": {"people": 500, "goal": BUW_EXITS}}
    plan = necs.Scenario(name="BUW", site=site, crowds=crowds, duration=300)
    floor = site.walkable
    shapely.prepare(floor)
    for name in ("social_force", "power_law", "orca"):
        result = necs.run_scenario(necs.load_simulator(name).to(device), plan)
        tracks = result.recording.table.groupby("id")[["x", "y"]]
        paths = [shapely.LineString(rows.to_numpy()) for _, rows in tracks if len(rows) > 1]
        print(
            f"{name}: {result.people['status'].value_counts().to_dict()}, the last after "
            f"{result.people['leaves'].max():.0f} s; {(~shapely.covers(floor, paths)).sum()} "
            "through a wall"
        )


def main() -> None:
    parts = {part.__name__: part for part in (walls, speed, distances, evacuation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=parts)
    options = parse_with_device(parser)
    torch.set_num_threads(1)
    for name, part in parts.items():
        if options.only in (None, name):
            part(options.folder, options.device)


if __name__ == "__main__":
    launch(main)
