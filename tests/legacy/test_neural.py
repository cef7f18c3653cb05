from dataclasses import replace

import numpy as np
import pytest
import torch

import necs
from necs.crowd import Outcome
from necs.crowd.rollout import loss_terms
from necs.geometry import neighbours
from necs.legacy.neural.edges import EdgeValues
from necs.legacy.neural.equations import contact_correction
from necs.legacy.neural.links import Ends, Links, pair_force
from necs.legacy.neural.messages import Messages
from tests.builders import (
    FIELD,
    ROOM,
    WORLD,
    advance,
    make_crowd,
    make_energy_model,
    make_model,
    tensor,
)

ALL_NODES = {"exit_nodes": 2, "geometry_nodes": True, "global_nodes": True}


def plain_messages(self, senders, receivers, index, edge):
    """Eq. 8 as printed: one MLP on each edge's sender, receiver and features, then the sum."""
    weight = torch.cat([self.sender.weight, self.receiver.weight, self.edge.weight], dim=1)
    inputs = torch.cat([senders[index[0]], receivers[index[1]], torch.cat([*edge.parts])], dim=1)
    messages = self.output(torch.nn.functional.gelu(inputs @ weight.T + self.edge.bias))
    receives = index[1] == torch.arange(len(receivers))[:, None]
    return receives.float() @ messages, EdgeValues([messages])


@pytest.mark.parametrize(("name", "changes"), [("necs_energy", {}), ("paper", WORLD)])
def test_the_fast_network_equals_a_plain_one(name, changes, data, monkeypatch):
    def outputs():
        memory = torch.zeros(len(crowd), model.memory_size)
        outcome = Outcome(crowd.position + 0.1, crowd.velocity + 0.2, crowd.simulated)
        loss = model.loss(model.learn(crowd, memory, necs.Noise(0), outcome).terms, 1)["loss"]
        gradient = torch.cat([x.flatten() for x in torch.autograd.grad(loss, model.parameters())])
        move = advance(model, crowd)
        return move.position, move.velocity, move.memory, gradient / gradient.norm()

    model, crowd = necs.build_model(name, data, **changes), make_crowd().to("cpu", torch.float32)
    for head in (model.network.decoder_head, model.network.edge_head):
        head[-1].weight.data *= 30  # they start all but silent
    monkeypatch.setattr(neighbours, "PIECE", 17)
    fast = outputs()
    monkeypatch.setattr(Messages, "forward", plain_messages)
    for ours, plain in zip(fast, outputs(), strict=True):
        assert (ours - plain).abs().max() < 1e-5


def test_sorting_a_large_crowd_changes_nothing(monkeypatch):
    model, crowd = make_energy_model(radius=2), necs.Crowd.join([make_crowd(), make_crowd(seed=1)])
    memory = advance(model, crowd).memory
    plain = advance(model, crowd, memory=memory)
    monkeypatch.setattr("necs.legacy.neural.simulator._LARGE", 2)
    monkeypatch.setattr("necs.legacy.neural.network._PIECE", 5)
    for name, values in vars(advance(model, crowd, memory=memory)).items():
        assert name in ("terms", "held") or torch.allclose(values, getattr(plain, name), atol=1e-10)


def test_a_contact_correction_reaches_no_further_than_a_body():
    offset = tensor([[0.3, 0], [0, 2.0]])
    shift = contact_correction(offset, torch.arange(2), tensor([[-1], [-1]]), 2)
    assert shift.numpy() == pytest.approx(np.array([[-0.396, 0], [0, 0]]), abs=1e-3)


@pytest.mark.parametrize("side", [1, -1])
def test_the_axes_of_the_pair_force_follow_the_offset_the_course_and_the_path(side):
    # The two are 2 m apart, where a push has half of its size, and walk at right angles.
    position, velocity = tensor([[0, 0], [1.6, 1.2 * side]]), tensor([[0, -3 * side], [-3, 0]])
    crowd = necs.Crowd.entering(FIELD, 0.5, position, velocity)
    ends = Ends.of_people(crowd, velocity / 3)
    links = Links(FIELD, ends, ends, torch.tensor([[1], [0]]))
    pushes = torch.stack([pair_force(links, size[None]) for size in 2 * torch.eye(5).double()])
    half = 0.5**0.5
    expected = [
        [0.8, 0.6 * side],
        [-half, half * side],
        [-0.6 * side, 0.8],
        [half, half * side],  # these two point from the receiver to the line, on either side
        [0, side],
    ]
    assert pushes[:, 0].numpy() == pytest.approx(np.array(expected), abs=0.01)
    assert not pushes[:, 1].any()


def test_global_nodes_carry_information_beyond_the_radius():
    def effect(**changes):
        model = make_model("paper", **changes)
        moves = [
            advance(model, necs.Crowd.entering(ROOM, 0.5, tensor([[2, 2], [8, 2]]), tensor(v)))
            for v in ([[1, 0], [0, 0]], [[1, 0], [0, 1]])
        ]
        return (moves[0].position - moves[1].position)[0].abs().max()

    assert effect() == 0
    assert effect(global_nodes=True) > 0


@pytest.mark.parametrize("name", ["necs_energy", "paper"])
@pytest.mark.parametrize("changes", [{}, ALL_NODES], ids=["plain", "all nodes"])
@pytest.mark.parametrize("people", [0, 1, 3])
def test_empty_lone_and_coincident_crowds_have_finite_gradients(name, changes, people):
    model = make_model(name, short_range_force=True, **changes)
    position = tensor([[5, 5]] * people).view(-1, 2).requires_grad_()
    crowd = necs.Crowd.entering(ROOM, 0.5, position, 0 * position, goal=position.detach())
    memory = position.new_zeros(people, model.memory_size)
    outcome = Outcome(position.detach(), 0 * position.detach(), torch.ones(people).bool())
    loss = model.loss(model.learn(crowd, memory, necs.Noise(0), outcome).terms, 1)["loss"]
    total = loss + advance(model, crowd).position.sum()
    total.backward()
    gradients = [x.grad for x in (position, *model.parameters()) if x.grad is not None]
    assert len(gradients) > 20
    assert all(values.isfinite().all() for values in (total, *gradients))


@pytest.mark.parametrize("name", ["necs_energy", "paper"])
def test_every_weight_learns_and_gradients_cross_steps(name, data):
    model, tracks = make_model(name), data.split("train")[3].tracks.window(0, 4)
    tracks = tracks.to("cpu", torch.float64)
    tracks.position.requires_grad_()
    terms = loss_terms(model, tracks, necs.Noise(0), torch.zeros_like(tracks.people.simulated))
    last = terms["reconstruction"][-int(tracks.learnable()[-1].sum()) :].sum()
    (first,) = torch.autograd.grad(last, tracks.position, retain_graph=True)
    assert first[0].abs().sum() > 0
    model.loss(terms, 1)["loss"].backward()
    assert [key for key, x in model.named_parameters() if x.grad is None or not x.grad.any()] == []


@pytest.mark.parametrize("name", ["necs_energy", "paper"])
def test_memory_matters(name):
    model, crowd = make_model(name), make_crowd()
    first = advance(model, crowd)
    assert not torch.allclose(advance(model, crowd, memory=first.memory).position, first.position)


def test_only_the_model_with_an_energy_sees_destinations():
    crowd = make_crowd()
    other = replace(crowd, goal=crowd.goal + 1)
    for name, sees in (("necs_energy", True), ("paper", False)):
        moves = [advance(make_model(name), c).position for c in (crowd, other)]
        assert torch.equal(*moves) != sees


def test_a_model_says_where_it_cannot_run():
    with pytest.raises(necs.NecsError, match="tied to the site 'room'"):
        make_energy_model().check(FIELD, 0.5)
    with pytest.raises(necs.NecsError, match=r"set data.step=0.5"):
        make_energy_model(position_inputs=False).check(FIELD, 1)
