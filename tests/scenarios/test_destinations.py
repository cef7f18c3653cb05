from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch

import necs
from necs.scenarios.goals import choose_goals, deal_lanes, reach_goals
from tests.builders import FIELD, tensor

HALL = shapely.box(0, 0, 20, 10)
PARTED = necs.Site("parted", HALL - shapely.box(0, 4.95, 17, 5.05))


@pytest.mark.parametrize(
    ("goal", "expected"),
    [
        ("MULTIPOINT (3 6, 9 1)", [9, 1]),
        ("LINESTRING (3 6, 19 6, 19 1, 9 1)", [9, 1]),
        ("MULTIPOLYGON (((2 6, 4 6, 4 7, 2 7, 2 6)), ((9 1, 10 1, 10 4.5, 9 4.5, 9 1)))", [9, 4.1]),
    ],
)
def test_the_nearest_point_is_the_nearest_on_foot(goal, expected):
    goal = shapely.from_wkt(goal)
    assert choose_goals(PARTED, goal, np.array([[3, 4.1]]))[0] == pytest.approx(expected)


def test_the_nearest_on_foot_may_be_out_of_sight():
    goal, start = shapely.MultiPoint([(1, 1), (15, 6)]), np.array([[14.0, 4], [6, 4]])
    assert choose_goals(PARTED, goal, start).tolist() == [[15, 6], [1, 1]]


@pytest.mark.parametrize(
    "goal", ["LINESTRING (0 0, 0 -4)", "POLYGON ((0 0, 0 -8, -1 -8, -1 0, 0 0))"]
)
def test_a_crowd_from_one_side_spreads_over_an_exit_in_order(goal):
    start = np.column_stack([np.full(40, 30.0), np.linspace(1, 9, 40)])
    chosen = choose_goals(FIELD, shapely.from_wkt(goal), start)
    assert shapely.distance(shapely.from_wkt(goal), shapely.points(chosen)).max() < 1e-9
    steps = np.abs(np.diff(chosen, axis=0)).sum(1)
    assert steps.min() > 0.09
    assert steps.sum() < 6.01
    assert chosen[0, 1] < -2.9


def test_people_who_are_spread_already_walk_straight_ahead():
    start = np.column_stack([np.zeros(9), np.arange(9.0) - 4])
    chosen = choose_goals(FIELD, shapely.LineString([(9, -5), (9, 5)]), start)
    assert chosen[:, 1] == pytest.approx(start[:, 1])


def test_one_alone_keeps_no_lane_and_a_crowd_all_of_them():
    assert deal_lanes(1).tolist() == [0]
    assert np.histogram(deal_lanes(40), bins=4, range=(0, 1))[0] == pytest.approx(10, abs=2)


def test_any_part_of_an_exit_will_do_but_none_behind_a_wall():
    position = tensor([[5, 1.2], [5, 1.2], [5, 4.9]])
    crowd = necs.Crowd.entering(PARTED, 0.2, position, 0 * position)
    crowd = replace(crowd, goal=tensor([[8, 1], [8, 1], [8, 5.1]]), has_goal=crowd.simulated)
    low, high = (shapely.LineString([(4, y), (9, y)]) for y in (1, 5.1))
    reached, point = reach_goals(crowd, position, np.array([low, None, high]), 0.5)
    assert reached.tolist() == [True, False, False]
    assert point[0].tolist() == [5, 1]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("angle", [0, 17, 50])
def test_an_exit_on_a_wall_is_reached_only_from_its_own_side(angle, dtype):
    people = shapely.MultiPoint([(x, y) for y in (4.7, 5.3) for x in np.linspace(4, 9, 11)])
    floor, way_out, people = (
        shapely.affinity.rotate(shape, angle, origin=(0, 0))
        for shape in (PARTED.walkable, shapely.LineString([(4, 5.05), (9, 5.05)]), people)
    )
    position = tensor(shapely.get_coordinates(people)).to(dtype)
    goal = position.new_tensor(way_out.centroid.coords).expand_as(position)
    crowd = necs.Crowd.entering(necs.Site("turned", floor), 0.2, position, 0 * position, goal=goal)
    reached, _ = reach_goals(crowd, position, np.full(22, way_out), 0.5)
    assert reached.tolist() == [False] * 11 + [True] * 11
