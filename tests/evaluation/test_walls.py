"""Walls keep everybody on the floor, and so would hide a simulator that has not learned to."""

import pandas as pd
import pytest
import shapely
import torch

import necs
from tests.builders import make_data
from tests.evaluation.test_evaluation import only


class Drifting(necs.Simulator):
    def forward(self, crowd, memory, noise):
        velocity = torch.tensor([1.0, 1.0]).expand_as(crowd.velocity)
        return necs.Move(crowd.position + crowd.step * velocity, velocity, memory)


@pytest.fixture(scope="module")
def corridor():
    """People who walk 20 steps of 0.5 m, and are 2.25 m from the wall at their left."""
    rows = [(n, t / 2, 1 + 3 * n + t / 2, 1.75) for n in range(4) for t in range(21)]
    site = necs.Site("corridor", shapely.box(0, 0, 40, 4))
    table = pd.DataFrame(rows, columns=["id", "t", "x", "y"])
    return make_data(table, site, segment_length=10.5).split("all")


def metrics(simulator, segments, walls):
    found = necs.evaluate({"it": simulator}, segments, statistics=only("positions"), walls=walls)
    return found.metrics()["it"], found.protocol


def test_the_steps_that_a_wall_held_would_have_left_the_floor(corridor, warnings):
    held, protocol = metrics(Drifting(), corridor, walls=True)
    steps = 19  # a person enters at their second row, which has a velocity
    assert held["off_walkable"] == 0
    assert held["held_by_walls"] == pytest.approx((steps - 4) / steps)
    assert "walls had to hold its people in" in protocol
    assert "walls=false" in warnings()
    free, protocol = metrics(Drifting(), corridor, walls=False)
    assert free["off_walkable"] == pytest.approx((steps - 4) / (steps + 1))
    assert "held_by_walls" not in free
    assert "The walls are switched off" in protocol


def test_a_formula_that_holds_its_people_in_sub_steps_is_counted_too(corridor):
    calm, swaying = (necs.load_simulator("straight", relaxation=2, noise=x) for x in (0, 3))
    assert metrics(calm, corridor, walls=True)[0]["held_by_walls"] == 0
    assert metrics(swaying, corridor, walls=True)[0]["held_by_walls"] > 0.1
    assert metrics(swaying, corridor, walls=False)[0]["off_walkable"] > 0.1
