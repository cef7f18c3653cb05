import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import necs
from necs.crowd import Outcome
from necs.geometry.vectors import from_frame, unit
from necs.legacy.neural.shared_noise import SharedNoise
from tests.builders import make_crowd, make_model


def coupled(people, weight, seed=0):
    random = torch.Generator().manual_seed(seed)
    heading = unit(torch.randn(people, 2, generator=random, dtype=torch.float64))
    edges = (1 - torch.eye(people)).nonzero().T
    weights = weight + torch.zeros(edges.shape[1], dtype=torch.float64)
    key = torch.arange(people) + 10 * seed
    return SharedNoise.among(torch.ones(people).bool(), key, edges, weights, heading)


def covariance(action, people):
    zero = torch.zeros(people, 2, dtype=torch.float64)
    slope = torch.autograd.functional.jacobian(action, zero).view(2 * people, -1)
    return slope @ slope.T


def test_a_pair_keeps_its_variance_and_deviates_the_same_way():
    shared = coupled(2, 0.75)
    found = covariance(lambda draws: from_frame(shared.mix(draws), shared.heading), 2)
    assert found.numpy() == pytest.approx(
        torch.kron(torch.tensor([[1, 0.6], [0.6, 1]]), torch.eye(2))
    )


@given(people=st.integers(1, 5), weight=st.floats(-2, 2), seed=st.integers(0, 99))
def test_unmixing_undoes_mixing(people, weight, seed):
    shared, draws = coupled(people, weight, seed), torch.arange(2.0 * people).view(-1, 2).double()
    assert torch.allclose(shared.unmix(shared.mix(draws)), draws, atol=1e-9)


def test_the_likelihood_is_that_of_the_steps_that_the_model_draws():
    class Given(necs.Noise):
        def normal(self, key, size):
            return torch.cat([draws, torch.zeros(len(key), size - 2)], dim=1)

    def step(values):
        nonlocal draws
        draws = values
        return model(crowd, memory, Given(0)).velocity

    model, crowd = make_model("necs_direct"), make_crowd(3)
    model.network.edge_head[-1].bias.data[-1] = 0.8
    model.network.decoder_stage.mix.weight.data[:, -3:] = 0  # so that the latent plays no part
    memory, draws = torch.zeros(3, model.memory_size).double(), torch.zeros(3, 2).double()
    mean = step(draws).detach()
    normal = torch.distributions.MultivariateNormal(mean.flatten(), covariance(step, 3))
    velocity = mean + torch.tensor([[0.3, -0.2], [0.5, 0.1], [-0.4, 0.6]])
    outcome = Outcome(crowd.position + crowd.step * velocity, velocity, torch.ones(3).bool())
    nll = model.learn(crowd, memory, necs.Noise(0), outcome).terms["reconstruction"].sum()
    assert nll.item() == pytest.approx(-normal.log_prob(velocity.flatten()).item())
    assert normal.covariance_matrix[:2, 2:].abs().max() > 0.05
