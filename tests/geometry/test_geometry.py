import math

import numpy as np
import pytest
import shapely
import torch
from hypothesis import given
from hypothesis import strategies as st

from necs import NecsError, Site
from necs.geometry.routes import Routes
from necs.geometry.walls import Walls
from tests.builders import FIELD, ROOM, tensor

CONCOURSE = Site.preset("grand_central")


def points_on(site, count, seed):
    points = np.random.default_rng(seed).uniform(
        *np.reshape(site.walkable.bounds, (2, 2)), (count, 2)
    )
    return torch.tensor(points[shapely.contains_xy(site.walkable, *points.T)])


@given(seed=st.integers(0, 999))
def test_wall_distance_matches_shapely(seed):
    points = np.random.default_rng(seed).uniform(-10, 55, (100, 2))
    distance, inward = Walls.of(CONCOURSE, tensor(points)).nearest(tensor(points))
    area = CONCOURSE.walkable
    side = np.where(shapely.contains_xy(area, *points.T), 1, -1)
    assert distance.numpy() == pytest.approx(side * area.boundary.distance(shapely.points(points)))
    feet = shapely.points((tensor(points) - distance[:, None] * inward).numpy())
    assert area.boundary.distance(feet).max() < 1e-9


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_no_shove_crosses_a_wall(dtype):
    position = points_on(CONCOURSE, 600, 0).to(dtype)
    walls, random = Walls.of(CONCOURSE, position), torch.Generator().manual_seed(0)
    shove = torch.randn(position.shape, generator=random).to(dtype)
    for _ in range(100):
        after = position + walls.allow(position, shove + torch.randn(shove.shape, generator=random))
        paths = shapely.linestrings(torch.stack([position, after], dim=1).numpy())
        assert not CONCOURSE.walkable.boundary.intersects(paths).any()
        position = after
    assert (walls.nearest(position)[0] < 0.5).float().mean() > 0.5


def test_a_move_slides_along_a_wall():
    position = tensor([[5, 0.1]])
    move = Walls.of(ROOM, position).allow(position, tensor([[0.5, -0.5]]))
    assert move[0].tolist() == pytest.approx([0.5, 0], abs=0.01)


def test_route_around_a_pillar_has_the_closed_form_length():
    start = tensor([[15, 5.5], [15, 8]])
    target, distance = Routes.of(ROOM, start).towards(start, tensor([[5, 5.5], [5, 8]]))
    assert distance.tolist() == pytest.approx([2 * math.hypot(4, 0.5) + 2, 10])
    assert target[1].tolist() == [5, 8]
    # The first line is the tangent to a circle of 0.3 m around the corner.
    radius = target[0] - tensor([11, 6])
    assert (radius.norm(), radius @ (target[0] - start[0])) == pytest.approx((0.3, 0), abs=1e-6)
    assert target[0, 1] > 6


def test_an_open_field_needs_no_waypoints():
    start, goal = tensor([[0, 0]]), tensor([[3, 4]])
    target, distance = Routes.of(FIELD, start).towards(start, goal)
    assert (target.tolist(), distance.tolist()) == ([[3, 4]], [5])


def narrow_door():
    wall = shapely.box(9.9, 0, 10.1, 10).difference(shapely.box(9, 1, 11, 1.5))
    return Site("door", shapely.box(0, 0, 20, 10).difference(wall))


@pytest.mark.parametrize("site", [CONCOURSE, narrow_door()], ids=lambda site: site.name)
def test_following_routes_reaches_every_goal_on_the_floor(site):
    position = points_on(site, 150, 1)
    goal, routes = position.flip(0), Routes.of(site, position)
    for _ in range(200):
        way = routes.towards(position, goal)[0] - position
        position = position + way * (0.5 / way.norm(dim=1, keepdim=True)).clamp(max=1)
        assert shapely.contains_xy(site.walkable, *position.T.numpy()).all()
    assert torch.allclose(position, goal)


def test_site_survives_text():
    assert Site.from_dict(CONCOURSE.to_dict()) == CONCOURSE


@pytest.mark.parametrize(
    ("walkable", "message"),
    [
        ("POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))", "Self-intersection"),
        ("POINT (0 0)", "one POLYGON"),
        ("POLYGON ((0 5e6, 9 5e6, 9 5.1e6, 0 5e6))", "lose precision"),
        ("a square", "not WKT"),
    ],
)
def test_bad_sites_are_named(walkable, message):
    with pytest.raises(NecsError, match=message):
        Site.from_dict({"name": "mine", "walkable": walkable})
