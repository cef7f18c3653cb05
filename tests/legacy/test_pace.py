"""The latent that lasts for a whole track."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import necs
from necs.crowd import Tracks
from necs.crowd.rollout import loss_terms
from necs.data.several import Entry
from necs.legacy.neural.pace import LastingPace, shared_with_companions
from tests.builders import FIELD, advance, make_crowd, make_data, make_energy_model, tensor


def test_the_prior_finds_how_the_mean_speed_follows_from_that_at_entry():
    random, tracks = np.random.default_rng(0), []
    for person in range(600):
        at_entry = random.uniform(0.2, 2)
        mean = 0.6 + 0.5 * at_entry + random.normal(0, 0.15)
        speeds = [at_entry, *[(10 * mean - at_entry) / 9] * 9]
        x = np.cumsum([0, *speeds])
        tracks.append(pd.DataFrame({"id": person, "t": range(11), "x": x, "y": person / 10}))
    segments = make_data(pd.concat(tracks), FIELD, step=1, segment_length=20, destination="none")
    with torch.random.fork_rng():
        torch.manual_seed(0)
        pace = LastingPace(None, crowding=False)
    pace.fit(segments.split("all"))
    at_entry = torch.tensor([0.5, 1, 1.5])
    velocity = torch.stack([at_entry, 0 * at_entry], dim=1)
    prior = pace.prior(necs.Crowd.entering(FIELD, 1, 0 * velocity, velocity))
    assert prior.mean.numpy() == pytest.approx(0.6 + 0.5 * at_entry.numpy(), abs=0.04)
    assert prior.std.numpy() == pytest.approx(0.15, abs=0.02)


def test_the_prior_learns_that_someone_slow_in_a_jam_would_walk_faster():
    def queue(gap):
        t = np.arange(6)
        tracks = [pd.DataFrame({"id": k, "t": t, "x": 0.4 * t, "y": gap * k}) for k in range(20)]
        return make_data(pd.concat(tracks), FIELD, step=1, segment_length=20, destination="none")

    jam, stroll = (
        Entry(queue(gap), None, free_speed=speed).segment(0)
        for gap, speed in ((0.4, 1.4), (2, None))
    )
    with torch.random.fork_rng():
        torch.manual_seed(0)
        pace = LastingPace(None, crowding=True)
    pace.fit([jam, stroll])
    for gap, expected in ((0.4, 1.4), (3, 0.4)):
        position = torch.tensor([[0, gap * k] for k in range(9)]).float()
        crowd = necs.Crowd.entering(FIELD, 1, position, torch.tensor([[0.4, 0]] * 9))
        assert float(pace.prior(crowd).mean[4]) == pytest.approx(expected, abs=0.1)


def test_it_is_drawn_once_and_a_declared_speed_replaces_it():
    model, crowd = make_energy_model(), make_crowd()
    declared = replace(crowd, pace_declared=torch.arange(len(crowd)) < 4)
    with torch.no_grad():
        first = advance(model, declared).memory
        second = advance(model, declared, seed=1, memory=first).memory
    assert torch.equal(first[:, -1], second[:, -1])
    assert torch.equal(first[:, -1] == crowd.pace, declared.pace_declared)


def test_someone_who_is_told_to_stand_does_so_until_told_to_go_on():
    model, crowd = make_energy_model(temperature=0), make_crowd()
    for potential in model.energy.potentials.values():
        potential.energy.zero_()
    told = replace(crowd, pace=0 * crowd.pace, pace_declared=crowd.simulated)
    with torch.no_grad():
        stopped = advance(model, told)
        later = advance(model, replace(told, pace=told.pace + 1.2), memory=stopped.memory)
    assert stopped.velocity[crowd.simulated].abs().max() < 1e-9
    assert (later.memory[crowd.simulated, -1] == 1.2).all()


def test_companions_share_it():
    edges, bond = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]]), tensor([1, 1, 0, 0])
    assert shared_with_companions(tensor([1, 2, 4]), edges, bond).tolist() == [1.5, 1.5, 4]


def test_a_window_keeps_the_mean_speed_of_the_whole_track(data):
    tracks = data.split("train")[2].tracks
    batch = Tracks.join([tracks.window(6, 2), tracks.window(6, 2)]).to("cpu")
    expected = tracks.mean_speed[tracks.present[6:8].any(0)]
    assert torch.equal(batch.mean_speed, expected.repeat(2))
    assert torch.equal(batch.sample(1).neutral().mean_speed, batch.mean_speed)


def test_new_velocities_give_a_new_mean_speed(data):
    tracks = data.split("train")[2].tracks
    doubled = 2 * tracks.mean_speed
    assert torch.allclose(replace(tracks, velocity=2 * tracks.velocity).mean_speed, doubled)


def test_the_likelihood_pays_once_for_knowing_it(data):
    model, tracks = make_energy_model(), data.split("train")[2].tracks.to("cpu", torch.float64)
    with torch.no_grad():
        terms = loss_terms(model, tracks, necs.Noise(0))
        prior = model.pace.prior(tracks.people)
    normal = torch.distributions.Normal
    kl = torch.distributions.kl_divergence(
        normal(tracks.mean_speed, 0.05), normal(prior.mean, prior.std)
    )
    paid = terms["nll"].sum() - terms["reconstruction"].sum() - terms["kl"].sum()
    assert float(paid) == pytest.approx(float(kl[tracks.present[:-1].any(0)].sum()))
