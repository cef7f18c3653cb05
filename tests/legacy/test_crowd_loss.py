from dataclasses import replace

import pytest
import torch

import necs
from necs.crowd import Tracks
from necs.crowd.rollout import Rollout, rollout
from necs.legacy.neural.crowd_loss import crowd_counts, crowd_loss
from tests.builders import ROOM, make_model


def pair(aside, y=2.0, speeds=(1, 1), starts=(2, 2)):
    """Two people who walk along x, `aside` `[T]` apart."""
    time = 0.5 * torch.arange(len(aside))
    x = torch.tensor(starts) + time[:, None] * torch.tensor(speeds)
    position = torch.stack([x, torch.stack([y + 0 * aside, y + aside], 1)], 2)
    velocity = torch.tensor([[speed, 0.0] for speed in speeds]).expand_as(position)
    people = necs.Crowd.entering(ROOM, 0.5, position[0], velocity[0], goal=position[-1].detach())
    present = torch.ones(len(aside), 2).bool()
    return Tracks(people, position, velocity, present, present)


def loss(simulated, recorded, earlier=None):
    result = Rollout(simulated.position, simulated.velocity, simulated.present)
    return crowd_loss(crowd_counts(result, recorded), earlier or {})


STEADY = torch.full((9,), 0.8)
PASSING = {"speeds": (1, -1), "starts": (2, 6)}


def test_the_recording_itself_has_no_loss_and_no_gradient():
    aside = STEADY.clone().requires_grad_()
    value, _ = loss(pair(aside), pair(STEADY))
    assert (value.item(), torch.autograd.grad(value, aside)[0].abs().max()) == (0, 0)


@pytest.mark.parametrize(
    ("aside", "how", "descent"),
    [(torch.linspace(0.8, 3, 9), {}, -1), (STEADY / 4, PASSING, 1)],
    ids=["companions who drift are drawn together", "strangers who touch are parted"],
)
def test_the_gradient_leads_towards_the_recording(aside, how, descent):
    aside = aside.clone().requires_grad_()
    value, _ = loss(pair(aside, **how), pair(STEADY, **how))
    assert -torch.autograd.grad(value, aside)[0].sum().sign() == descent


def test_who_is_behind_a_wall_is_drawn_back():
    y = torch.tensor(-0.5, requires_grad=True)
    assert torch.autograd.grad(loss(pair(STEADY, y), pair(STEADY))[0], y)[0] < 0


def test_opposite_misfits_of_successive_batches_cancel():
    near, far = pair(STEADY / 4, **PASSING), pair(STEADY, **PASSING)
    alone, totals = loss(near, far)
    assert loss(far, near, totals)[0] < alone / 50


def test_damping_weakens_the_gradient_and_leaves_the_tracks():
    tracks, model = pair(STEADY[:4]).to("cpu", torch.float64), make_model("straight")
    tracks = replace(tracks, position=tracks.position.requires_grad_())
    ends = [rollout(model, tracks, necs.Noise(0), damping=x).position[-1] for x in (0, 0.5)]
    plain, damped = (torch.autograd.grad(end.sum(), tracks.position)[0][0] for end in ends)
    assert torch.equal(*ends)
    assert plain.abs().max() > 0.1
    assert torch.allclose(damped, plain / 8)
