import math

import numpy as np
import pytest
import torch

import necs
from necs.crowd import Outcome
from necs.legacy.neural import equations
from necs.models.variational import Gaussian
from tests.builders import ROOM, WORLD, advance, make_energy_model, make_model, tensor


def approx(values):
    return pytest.approx(np.array(values), abs=1e-6)


def fixed_model(output, edge=(0, 0), **changes):
    """The network in the world's frame, with heads that give constant outputs."""
    model = make_model("paper", **WORLD, **changes).requires_grad_(False)
    for head, values in ((model.network.decoder_head, output), (model.network.edge_head, edge)):
        head[-1].weight.zero_()
        head[-1].bias.copy_(tensor(values))
    return model


def raw(std):
    return math.log(math.expm1(std - 0.01))


def crowd_of(position, velocity, **known):
    return necs.Crowd.entering(ROOM, 0.5, tensor(position), tensor(velocity), **known)


def test_eq_9_by_hand():
    # Δt·a = (0.2, −0.4), so v' = (1.2, 1.6) and x' = (3, 4) + 0.5·v' = (3.6, 4.8).
    output = [0.2, -0.4, raw(0.3), raw(0.5), raw(0.02), raw(0.04)]  # positions in units of 10 m
    move = advance(fixed_model(output, temperature=0), crowd_of([[3, 4]], [[1, 2]]))
    assert torch.cat([move.velocity, move.position], 1).numpy() == approx([[1.2, 1.6, 3.6, 4.8]])

    copies = crowd_of([[3, 4]] * 4000, [[1, 2]] * 4000, scene=torch.arange(4000))
    move = advance(fixed_model(output, temperature=0.5), copies)
    draws = torch.cat([move.velocity, move.position], 1).numpy()
    assert draws.mean(0) == pytest.approx([1.2, 1.6, 3.6, 4.8], abs=0.015)
    assert draws.std(0) == pytest.approx([0.15, 0.25, 0.1, 0.2], rel=0.04)
    assert np.abs(np.corrcoef(draws.T) - np.eye(4)).max() < 0.05  # only the mean is integrated


def test_eq_10_by_hand():
    offset, receiver = tensor([[1, 2], [-1, 0], [-1, -2]]), torch.tensor([0, 0, 1])
    weight = tensor([[0.6, -0.3], [0.5, 0.9], [1, 1]])
    shift = equations.edge_correction(offset, receiver, weight, tensor([[1, 0]] * 3))
    # (0.6·1, −0.3·2)/6 + (0.5·−1, 0)/2, and (−1, −2)/6.
    assert shift.numpy() == approx([[-0.15, -0.1], [-1 / 6, -1 / 3], [0, 0]])


def test_eq_10_acts_on_the_tentative_positions_only():
    model = fixed_model([0] * 6, edge=[math.atanh(0.6), math.atanh(-0.3)], temperature=0)
    move = advance(model, crowd_of([[2, 2], [4, 4]], [[2, 0], [0, 0]]))
    assert move.position.numpy() == approx([[3.1, 1.9], [3.9, 4.1]])  # tentatively (1, 2) apart
    assert move.velocity.numpy() == approx([[2, 0], [0, 0]])


def test_eq_12_by_hand():
    model = make_model("paper", **WORLD, loss={"beta": 0.5, "anneal": 0.4, "free_bits": 0.05})
    terms = {
        "reconstruction": tensor([1, 3]),
        "kl": tensor([[0, 0.3, 0.005], [0.08, 0.5, 0.005]]),  # means 0.04, 0.4 and 0.005
        "relative_position": tensor([0.1, 0.2, 0.6]),
    }
    loss = model.loss(terms, progress=0.2)
    assert float(loss["loss"]) == pytest.approx(2 + 0.25 * (0.05 + 0.4 + 0.05) + 10 * 0.3)
    assert int(loss["active_latents"]) == 2
    assert float(model.loss(terms, progress=0.9)["loss"]) == pytest.approx(2 + 0.5 * 0.5 + 3)


def test_the_terms_of_a_step_by_hand():
    model = fixed_model([0, 0, raw(0.5), raw(0.5), raw(0.02), raw(0.02)])
    crowd = crowd_of([[2, 2], [4, 2]], [[0, 0]] * 2, simulated=torch.tensor([True, False]))
    outcome = Outcome(
        tensor([[2.3, 2.4], [5, 5]]), tensor([[0.5, 0], [9, 9]]), torch.ones(2).bool()
    )
    terms = model.learn(
        crowd, torch.zeros(2, model.memory_size).double(), necs.Noise(0), outcome
    ).terms
    squares = 1 + 0 + 1.5**2 + 2**2
    assert terms["reconstruction"].numpy() == approx(
        [squares / 2 + math.log(0.01 * (2 * math.pi) ** 2)]
    )
    assert terms["relative_position"].numpy() == approx([0.5])


def test_gaussians_match_torch():
    a, b = (Gaussian(tensor([[m, -m]]), tensor([[s, 2 * s]])) for m, s in ((0.3, 0.7), (-1, 1.9)))
    p, q = (torch.distributions.Normal(g.mean, g.std) for g in (a, b))
    assert torch.allclose(a.divergence(b), torch.distributions.kl_divergence(p, q))
    assert torch.allclose(a.nll(b.mean), -p.log_prob(b.mean))


def test_the_short_range_force_is_eq_a2():
    crowd = crowd_of([[2, 2], [2.25, 2]], [[0, 0]] * 2)
    move = advance(fixed_model([0] * 6, temperature=0, short_range_force=True), crowd)
    kick = 0.5 * (0.5 / 0.125) * math.exp(-2)
    assert move.velocity.numpy() == approx([[-kick, 0], [kick, 0]])


def test_by_default_the_position_follows_from_the_velocity():
    crowd = crowd_of([[2, 2], [3, 2]], [[1, 0], [0, 1]])
    move = advance(make_energy_model(), crowd)
    assert torch.allclose(move.position, crowd.position + 0.5 * move.velocity)
