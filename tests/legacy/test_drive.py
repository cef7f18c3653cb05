"""The drive of the portable model, and the inputs that it does without."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch

import necs
from necs.crowd.crowd import find_way
from necs.legacy.neural.drive import set_off
from tests.builders import FIELD, advance, make_crowd, make_energy_model, make_model, tensor


def portable(site=FIELD, **changes):
    model = make_model("necs_portable", site, temperature=0, **changes)
    for potential in model.energy.potentials.values():
        potential.energy.zero_()
    return model


@pytest.mark.parametrize(("pace", "start"), [(1.3, 0), (0.5, 1.5), (0.1, 1)])
def test_a_lone_walker_relaxes_to_the_declared_speed_whatever_the_weights(pace, start):
    known = {"goal": tensor([[0, 40]]), "pace": tensor([pace])}
    crowd = necs.Crowd.entering(FIELD, 0.5, tensor([[0, 0]]), tensor([[start, 0]]), **known)
    model = portable(relaxation=2.0)
    with torch.no_grad():
        velocity = advance(model, crowd).velocity[0].numpy()
    kept = np.exp(-0.5 / 2)
    assert velocity == pytest.approx([start * kept, pace * (1 - kept)], abs=1e-3)


def test_whoever_enters_at_rest_sets_off_if_they_have_far_to_go():
    start, velocity = torch.zeros(3, 2).double(), tensor([[0, 0], [0, 0], [0.8, 0]])
    crowd = necs.Crowd.entering(
        FIELD, 0.5, start, velocity, goal=tensor([[20, 0], [0, 0], [20, 0]])
    )
    assert set_off(crowd, tensor([0.2, 0, 0.7])).tolist() == pytest.approx([1.3, 0, 0.7], abs=1e-5)


def test_among_others_the_network_has_a_say_but_no_more_than_its_leeway():
    crowd, model = make_crowd(), portable(edge_correction=False)
    with torch.no_grad():
        model.network.decoder_head[-1].weight[:2] = 0
        steps = []
        for bias in (0, 1e3):
            model.network.decoder_head[-1].bias[:2] = tensor([bias, 0])
            steps.append(advance(model, crowd).velocity)
    overruled = (steps[1] - steps[0]).norm(dim=1)[crowd.simulated] / crowd.step
    assert 0.3 < overruled.max() < 1.5


def test_a_model_that_never_met_a_wall_sees_a_turning_way_as_a_straight_one():
    bend = necs.Site("bend", shapely.box(-20, -5, 20, 25) - shapely.box(-25, 5, 10, 6))
    model = make_energy_model(site=replace(FIELD, walled=False), position_inputs=False)
    start = tensor([[0, 0]])
    turning = necs.Crowd.entering(bend, 0.5, start, 0 * start, goal=tensor([[0, 10]]))
    way = find_way(turning)
    ahead = way.waypoint / way.waypoint.norm() * way.remaining
    straight = replace(turning, site=FIELD, goal=ahead)
    with torch.no_grad():
        torch.testing.assert_close(*(advance(model, x).velocity for x in (turning, straight)))
