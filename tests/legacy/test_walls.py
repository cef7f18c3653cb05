"""Which walls `necs_energy` sees."""

from dataclasses import replace

import torch

import necs
from necs.data.sites import propose_site
from tests.builders import FIELD, make_model, tensor, walkers


def test_a_model_that_learned_with_the_outline_as_walls_still_sees_it():
    view = propose_site([walkers()])
    model = make_model("necs_energy", replace(view, walled=True))
    position, velocity = tensor([[10, 1.2], [12, 8.5]]), tensor([[-1, 0], [-1, 0.2]])
    moves = [
        model(crowd, torch.zeros(2, model.memory_size).double(), necs.Noise(0)).position
        for site in (view, model.site)
        for crowd in [necs.Crowd.entering(site, 0.5, position, velocity)]
    ]
    assert torch.equal(*moves)


def test_a_model_that_never_met_a_wall_does_not_react_to_one():
    model = make_model("necs_energy", replace(FIELD, walled=False), position_inputs=False)
    position, velocity = tensor([[0, 99.5]]), tensor([[1, 0]])
    moves = [
        model(crowd, torch.zeros(1, model.memory_size).double(), necs.Noise(0)).position
        for site in (FIELD, model.site)
        for crowd in [necs.Crowd.entering(site, 0.5, position, velocity)]
    ]
    assert torch.equal(*moves)
