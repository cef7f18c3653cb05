"""Indexed walls and routes, on random plans, against Shapely and a plain visibility graph."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch

import necs
from floor_plans import pillars, random_points, shortest_paths
from necs.crowd.crowd import find_way
from necs.geometry import corner_graph
from necs.geometry.neighbours import neighbours
from necs.geometry.routes import Routes
from necs.geometry.walls import Walls
from tests.builders import tensor

HALL = shapely.box(0, 0, 20, 10)


def random_plan(seed, obstacles=14):
    """A room with thin walls, blocks and round pillars at any angle, far from the origin."""
    random = np.random.default_rng(seed)
    shapes = []
    for x, y, turn in random.uniform(0, [30, 20, 180], (obstacles, 3)):
        long, thick = random.uniform(1, 8), random.choice([0.02, 0.3, 2])
        block = shapely.affinity.rotate(shapely.box(x, y, x + long, y + thick), turn)
        shapes.append(block if turn > 30 else shapely.Point(x, y).buffer(long / 6, quad_segs=3))
    floor = shapely.box(0, 0, 30, 20) - shapely.union_all(shapes)
    floor = max(shapely.get_parts(floor), key=shapely.area)
    return necs.Site("random", shapely.affinity.translate(floor, 900, -2000)), random


def follow(site, start, goal, stride, steps, lane=None):
    """Return the positions `[T, N, 2]` of people who head for their waypoint in strides."""
    start, goal = tensor(start).float(), tensor(goal).float()
    pace = torch.full_like(start[:, 0], stride)
    crowd = necs.Crowd.entering(site, 1.0, start, 0 * start, goal=goal, pace=pace)
    crowd, path = replace(crowd, lane=lane), [start]
    while len(path) <= steps and not torch.allclose(path[-1], goal, atol=1e-3, rtol=0):
        waypoint = find_way(replace(crowd, position=path[-1])).waypoint
        move = waypoint - path[-1]
        size, last = move.norm(dim=1, keepdim=True), (waypoint == goal).all(1, keepdim=True)
        move = move.where(last & (size < stride), move * stride / size)
        path.append(path[-1] + Walls.of(site, start).hold(path[-1], move))
    return torch.stack(path).double().numpy()


@pytest.mark.parametrize("seed", range(3))
def test_indexed_walls_agree_with_shapely(seed):
    site, random = random_plan(seed)
    floor = site.walkable
    points = floor.centroid.coords[0] + random.normal(0, 1, (2000, 2)) * random.choice(
        [9, 40], (2000, 1)
    )
    distance, _ = Walls.of(site, tensor(points)).nearest(tensor(points))
    side = np.where(shapely.contains_xy(floor, *points.T), 1, -1)
    assert distance.numpy() == pytest.approx(side * floor.boundary.distance(shapely.points(points)))

    position, scene = tensor(random_points(floor, 150, random)), torch.zeros(150).long()
    everybody = neighbours(site, position, scene, 6, through_walls=True).T
    free = shapely.covers(floor, shapely.linestrings(position[everybody].numpy()))
    assert 0.05 < free.mean() < 0.95
    assert torch.equal(neighbours(site, position, scene, 6).T, everybody[free])


def test_a_wall_hides_across_a_periodic_seam():
    site = necs.Site("ring", HALL - shapely.box(18.5, 2, 19, 8), periodic="x")
    position, scene = tensor([[0.5, 5], [18, 5], [0.5, 9], [18, 9]]), tensor([0, 0, 1, 1]).long()
    assert sorted(neighbours(site, position, scene, 3).T.tolist()) == [[2, 3], [3, 2]]


def test_the_walls_to_look_at_do_not_grow_in_number_with_the_site():
    points = tensor(np.random.default_rng(0).uniform(8, 28, (500, 2)))
    for ask in (lambda index: index.nearest(points), lambda index: index.within(points, 1)):
        few, many = (len(ask(Walls.of(pillars(n), points).index)[0]) for n in (400, 2000))
        assert many < 1.5 * few < 15 * len(points)


@pytest.mark.parametrize("seed", range(3))
def test_walking_distances_are_those_of_a_visibility_graph(seed):
    site, random = random_plan(seed)
    start, end = (random_points(site.walkable, 30, random) for _ in range(2))
    found = Routes.of(site, tensor(start), width=0).towards(tensor(start), tensor(end))[1]
    expected = shortest_paths(site.walkable, start, end)
    assert (expected > 1.01 * np.hypot(*(end - start).T)).sum() > 3
    assert found.numpy() == pytest.approx(expected, rel=0.01)


def test_ways_stay_short_where_corners_stop_looking_through_slits(monkeypatch):
    monkeypatch.setattr(corner_graph, "_EFFORT", 0)
    monkeypatch.setattr("necs.geometry.routes._EFFORT", 0)
    site, random = replace(pillars(144), name="slits"), np.random.default_rng(0)
    start, end = (random_points(site.walkable, 30, random) for _ in range(2))
    found = Routes.of(site, tensor(start)).towards(tensor(start), tensor(end))[1].numpy()
    assert found == pytest.approx(shortest_paths(site.walkable, start, end), rel=0.02)


@pytest.mark.parametrize(("seed", "stride"), [(0, 0.4), (1, 1.1), (2, 1.1)])
def test_everybody_gets_there_in_straight_strides_from_anywhere(seed, stride):
    site, random = random_plan(seed, obstacles=22)
    room = max(shapely.get_parts(site.walkable.buffer(-0.2)), key=shapely.area)
    start, end = (random_points(area, 80, random) for area in (room.buffer(0.18), room))
    path = follow(site, start, end, stride, 90 / stride, lane=torch.linspace(0, 1, 80))
    assert path[-1] == pytest.approx(end, abs=2e-3)


@pytest.mark.parametrize(("gap", "expected"), [(0.15, 2 * 41**0.5 + 2), (0.45, 12)])
def test_a_gap_is_used_only_if_a_body_fits(gap, expected):
    site = necs.Site("kiosk", HALL - shapely.box(9, gap, 11, 4.1))
    start, goal = tensor([[4, 0.1]]), tensor([[16, 0.1]])
    assert float(Routes.of(site, start).towards(start, goal)[1]) == pytest.approx(expected)


def test_a_narrow_gap_is_taken_if_there_is_no_other_way():
    site = necs.Site("slit", HALL - shapely.box(9, 0.3, 11, 10))
    start, goal = tensor([[6, 4.3]]), tensor([[14, 4.3]])
    assert float(Routes.of(site, start).towards(start, goal)[1]) == pytest.approx(12)


def test_points_off_the_floor_are_routed_from_its_edge():
    site = necs.Site("wall", HALL - shapely.box(9, 4, 11, 10))
    start, goal = tensor([[6, 12], [9.2, 8]]), tensor([[14, 8], [14, 8]])
    distance = Routes.of(site, start).towards(start, goal)[1]
    assert distance.tolist() == pytest.approx([45**0.5 + 7, 11], abs=0.02)


def test_lanes_fill_a_door_that_is_turned_into():
    wall = shapely.box(0, 5, 20, 5.2) - shapely.box(12, 0, 16, 10)
    site, lane = necs.Site("door", HALL - wall), torch.linspace(0, 1, 9)
    path = follow(site, [[1, 3]] * 9, [[1, 8]] * 9, 0.4, 150, lane)
    crossing = path[(path[..., 1] > 5.1).argmax(0), range(9), 0]
    assert crossing == pytest.approx(np.linspace(12.3, 15.6, 9), abs=0.5)


def test_lanes_around_two_corners_do_not_bar_the_gap_behind_them():
    blocks = shapely.box([4.8, 5.6, 6], [5.6, 5.2, 4], [5.2, 20, 20], [10, 5.6, 4.8])
    site = necs.Site("funnel", HALL - shapely.union_all([*blocks, shapely.box(5, 0, 9, 0.5)]))
    path = follow(site, [[4, 1]] * 9, [[5.7, 7.8]] * 9, 1.1, 20, torch.linspace(0, 1, 9))
    assert path[-1, :, 1] == pytest.approx(7.8, abs=2e-3)


def test_a_long_step_from_a_jamb_across_a_narrow_door_gets_somewhere():
    site = necs.Site("door", HALL - shapely.box(5, 0, 5.3, 9.5))
    position = tensor([[5.31, 9.45]])
    assert Walls.of(site, position).hold(position, tensor([[-0.15, 3]])).norm() > 0.05


def test_forgetting_goals_changes_no_way(monkeypatch):
    site, random = random_plan(0)
    start, end = (tensor(random_points(site.walkable, 40, random)) for _ in range(2))
    expected = Routes.of(site, start).towards(start, end)
    monkeypatch.setattr("necs.geometry.routes._MOST_GOALS", 1)
    routes = Routes.of(replace(site, name="forgetful"), start)
    found = [routes.towards(*part) for part in zip(start.split(4), end.split(4), strict=True)]
    assert len(routes.plan.goals.points) < 20
    torch.testing.assert_close(tuple(map(torch.cat, zip(*found, strict=True))), expected)
