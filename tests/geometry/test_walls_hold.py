"""Walls hold every simulator, in the rollout. The edge of a view holds nobody."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import torch
from hypothesis import given
from hypothesis import strategies as st

import necs
from necs.data.sites import propose_site
from necs.files.settings import preset_names
from necs.geometry.walls import Walls
from tests.builders import FIELD, ROOM, make_data, make_model, walkers


class ConstantVelocity(necs.Simulator):
    def forward(self, crowd, memory, noise):
        return necs.Move(crowd.position + crowd.step * crowd.velocity, crowd.velocity, memory)


class Leaping(necs.Simulator):
    def forward(self, crowd, memory, noise):
        stride = 3 * noise.normal(crowd.key, 2)
        return necs.Move(crowd.position + stride, stride / crowd.step, memory)


def steps_off_the_floor(recording):
    """Count, with shapely, the positions and the straight steps that leave the floor."""
    site, table = recording.site, recording.table
    end = table[["x", "y"]].to_numpy()
    track = list(table.columns.intersection(["segment", "sample", "id", "storey"]))
    stride = table.groupby(track, observed=True)[["x", "y"]].diff().fillna(0).to_numpy()
    stride = stride * np.isclose(site.shortest(stride), stride).all(1, keepdims=True)
    steps = shapely.linestrings(np.stack([end - stride, end], axis=1))
    return (~shapely.covers(site.walkable.buffer(1e-5), steps)).sum()


def run(name, make):
    scenario = necs.load_scenario(name, duration=12, runs=1)
    return necs.run_scenario(make(scenario), scenario).recording


@pytest.mark.parametrize(
    "name", [name for name in preset_names("scenario") if necs.load_scenario(name).site.walled]
)
@pytest.mark.parametrize(
    "make",
    [lambda _: Leaping(), lambda scenario: make_model("necs", scenario.site, 1.0).float()],
    ids=["leaping", "untrained"],
)
def test_no_path_leaves_the_floor_of_a_shipped_scenario(name, make):
    assert steps_off_the_floor(run(name, make)) == 0


def test_without_the_hold_paths_do_leave_the_floor(monkeypatch):
    monkeypatch.setattr(Walls, "hold", lambda self, position, move: move)
    assert steps_off_the_floor(run("evacuation", lambda _: Leaping())) > 100


@given(st.integers(0, 10_000), st.sampled_from([0.02, 1, 50]))
def test_repeated_steps_of_any_length_never_cross_a_wall(seed, size):
    site, random = necs.load_site("grand_central"), np.random.default_rng(seed)
    points = random.uniform((0, 0), (30, 48), (300, 2))
    position = torch.tensor(points[shapely.contains_xy(site.walkable, *points.T)]).float()
    walls, push = Walls.of(site, position), torch.tensor(random.normal(0, size, position.shape))
    for _ in range(6):  # the same push again, so that people are pressed into corners
        start, position = position, position + walls.hold(position, push.float())
        steps = shapely.linestrings(torch.stack([start, position], dim=1).double().numpy())
        assert shapely.covers(site.walkable, steps).all()


def walk_straight(x, y, site=ROOM):
    """Return where somebody who enters with the first two of these positions goes from there."""
    table = pd.DataFrame({"id": 1, "t": np.arange(len(x)), "x": x, "y": y})
    segments = make_data(table, site, step=1, destination="none").split("all")
    return necs.simulate(ConstantVelocity(), segments).table[["x", "y"]].to_numpy()


def test_a_step_into_a_wall_goes_up_to_it_and_slides_along_it():
    path = walk_straight([1, 2, 3, 4, 5], [7.5, 8.5, 9, 9, 9])
    assert path[:, 0] == pytest.approx([2, 3, 4, 5])
    assert path[:, 1] == pytest.approx([8.5, 9.5, 9.99, 9.99], abs=0.01)


def test_whoever_is_recorded_off_the_floor_walks_back_on():
    path = walk_straight([3] * 7, [-2.5, -1.5, 0.5, 1, 2, 3, 4])
    assert path[:, 1] == pytest.approx([-1.5, -0.5, 0.5, 1.5, 2.5, 3.5])


def test_a_proposed_site_pens_nobody_in():
    view = propose_site([walkers()])
    path = walk_straight([9] * 9, [7, 8, 8, 8, 8, 8, 8, 8, 8], view)
    assert path[-1, 1] == pytest.approx(15)
    assert necs.Site.from_dict(view.to_dict()) == view


@pytest.mark.parametrize("name", ["necs", "social_force", "power_law", "orca"])
def test_a_proposed_site_pushes_nobody(name):
    table = walkers(people=12, duration=20)
    changes = {"position_inputs": False} if name == "necs" else {}
    model, view = make_model(name, **changes), propose_site([table])

    def paths(site):
        segments = make_data(table, site).split("all")[:1]
        return necs.simulate(model, segments).table[["x", "y"]].to_numpy()

    free = paths(FIELD)
    assert paths(view) == pytest.approx(free, abs=1e-6)
    assert not np.array_equal(paths(replace(view, walled=True)), free)
