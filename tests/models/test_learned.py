"""What the default model promises by its construction, and that it can learn a force."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import necs
from necs.crowd import Outcome
from necs.crowd.rollout import loss_terms
from necs.files.settings import flatten, read_preset
from necs.models.learned.latent import BLUR
from necs.models.learned.pairs import MOST_NEIGHBOURS, find_pairs
from necs.training.crowd_loss import crowd_loss, free_counts
from tests.builders import FIELD, ROOM, advance, make_crowd, make_model, tensor


def copies(count, position=(5.0, 3.0), velocity=(1.0, 0.0), site=ROOM, **known):
    """One walker in each of many scenes."""
    position, velocity = (tensor([x]).repeat(count, 1) for x in (position, velocity))
    return necs.Crowd.entering(site, 0.5, position, velocity, scene=torch.arange(count), **known)


def empty(model, crowd):
    return crowd.position.new_zeros(len(crowd), model.memory_size)


def test_the_preset_has_at_most_25_keys():
    leaves = flatten(read_preset("model", "necs"))
    groups = {key.rpartition(".")[0] for key in leaves} - {""}
    assert len(leaves) + len(groups) <= 25


def test_a_step_is_the_same_with_and_without_gradients():
    model, crowd = make_model(), make_crowd()
    trained = advance(model.train(), crowd)
    with torch.no_grad():
        simulated = advance(model.eval(), crowd)
    assert trained.velocity.requires_grad
    torch.testing.assert_close(trained.velocity, simulated.velocity, atol=1e-12, rtol=0)


@pytest.mark.parametrize("memory", ["embedding", "none"])
def test_all_steps_at_once_give_the_terms_of_one_step_after_another(data, memory, monkeypatch):
    model = make_model(memory=memory).eval()
    monkeypatch.setattr(model, "_draws", lambda key, _: torch.full((len(key), 7), 0.3).double())
    tracks = data.split("train")[0].tracks.to("cpu", torch.float64)
    at_once = loss_terms(model, tracks, necs.Noise(0))
    monkeypatch.setattr("necs.crowd.rollout._HEAVY", 0)
    in_turn = loss_terms(model, tracks, necs.Noise(0))
    assert len(at_once["kl"]) == tracks.learnable().sum()
    torch.testing.assert_close(at_once, in_turn, atol=1e-7, rtol=0)


def test_the_noise_has_no_mean_whatever_its_skew():
    model, crowd = make_model(), copies(40_000)
    with torch.no_grad():
        model.latents.decoding[-1].bias[2:].view(3, 2, -1)[2] = -1
        velocity = advance(model, crowd).velocity
        mean = crowd.velocity + 0.5 * model.acceleration(crowd, empty(model, crowd), necs.Noise(1))
    assert pd.Series(velocity[:, 0]).skew() < -0.3
    assert mean.std(0).max() < 1e-12
    assert ((velocity.mean(0) - mean[0]).abs() < 4 * velocity.std(0) / 200).all()


@torch.no_grad()
def test_without_shaping_the_bound_is_the_normal_density_of_the_simulated_steps():
    model, crowd = make_model().eval(), copies(20_000)
    for weights in model.latents.encoding[-1].parameters():
        weights.zero_()
    for weights in model.latents.decoding[-1].parameters():
        weights[2:] = 0
    drawn = advance(model, crowd).velocity
    velocity = tensor([[1.1, 0.15]]).expand_as(drawn)
    outcome = Outcome(crowd.position + 0.5 * velocity, velocity, crowd.simulated)
    terms = model.learn(crowd, empty(model, crowd), necs.Noise(1), outcome).terms
    exact = -norm.logpdf(velocity[0], drawn.mean(0), drawn.std(0)).sum()
    assert model.negative_log_likelihood(terms).mean() == pytest.approx(exact, abs=0.04)
    # The latent variables, and not the decoder, carry most of the variance.
    assert terms["kl"].sum(1).mean() > np.log(1 + BLUR**-2) - 1


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.floats(0, 2 * np.pi), st.floats(0.2, 2.0))
@torch.no_grad()
def test_a_lone_walker_on_an_unknown_site_drifts_to_neither_side(angle, speed):
    model, way = make_model(temperature=0.0), tensor([[np.cos(angle), np.sin(angle)]])
    crowd, memory = copies(1, velocity=(speed * way[0]).tolist(), site=FIELD, bearing=way), None
    for _ in range(4):
        move = advance(model, crowd, memory=memory)
        crowd, memory = replace(crowd, position=move.position, velocity=move.velocity), move.memory
    assert float(torch.linalg.det(torch.cat([way, crowd.velocity]))) == pytest.approx(0, abs=1e-6)


@torch.no_grad()
def test_on_an_unknown_site_no_gain_turns_noise_into_a_change_of_pace():
    model = make_model()
    for weights in model.latents.decoding[-1].parameters():
        weights.zero_()  # so that the noise has no skew
    model.drive.inputs.weight[:, -2:] = 3  # these read whether the last steps were fast or slow
    gains = model.drive.wanted[-1].weight.zero_()
    gains[2 + 3] = 1  # on the last surprise along the way
    crowd = copies(2000, velocity=(1.5, 0), site=FIELD, bearing=tensor([[1, 0]] * 2000))
    memory = empty(model, crowd)
    for step in range(12):
        move = model(crowd, memory, necs.Noise(step))
        crowd, memory = replace(crowd, position=move.position, velocity=move.velocity), move.memory
    assert crowd.velocity[:, 0].mean() == pytest.approx(1.5, abs=0.04)


@torch.no_grad()
def test_a_queue_that_has_settled_before_it_enters_is_not_slowed_again():
    model = make_model(temperature=0.0, edge_correction=False)
    for weights in (*model.drive.wanted.parameters(), *model.force.network[-1].parameters()):
        weights.zero_()
    model.force.network[-1].bias[0] = -1  # everybody repels
    position, way = tensor([[0, 0], [1, 0]]), tensor([[1, 0], [1, 0]])
    crowd = necs.Crowd.entering(FIELD, 0.5, position, way, bearing=way)

    def speed_behind(settled):
        model.drive.settled.fill_(settled)
        return advance(model, crowd).velocity[0, 0]

    assert speed_behind(-9) < 0.95
    assert speed_behind(9) == pytest.approx(1)


@torch.no_grad()
def test_somebody_without_an_aim_does_not_set_off():
    model = make_model(temperature=0.0)
    model.drive.wanted[-1].weight.zero_()
    model.drive.wanted[-1].bias.zero_()[2 + 5] = 1  # the gain of the cue for setting off
    aimless = copies(1, velocity=(0, 0), site=FIELD)
    aiming = copies(1, velocity=(0, 0), site=FIELD, goal=tensor([[50, 3]]))
    assert (
        advance(model, aimless).velocity.norm()
        < 1e-6
        < 0.3
        < advance(model, aiming).velocity.norm()
    )


@torch.no_grad()
def test_no_gain_makes_somebody_who_walks_backwards_run_away():
    model, memory = make_model(temperature=0.0), None
    model.drive.wanted[-1].weight.zero_()
    model.drive.wanted[-1].bias.zero_()[2 + 5] = -3
    crowd = copies(1, velocity=(-1, 0), site=FIELD, goal=tensor([[50, 3]]))
    for _ in range(15):
        move = advance(model, crowd, memory=memory)
        crowd, memory = replace(crowd, position=move.position, velocity=move.velocity), move.memory
    assert crowd.velocity.norm() < 10


def test_on_another_site_it_runs_without_its_places_and_says_so(data, warnings):
    model, anywhere = make_model(), make_model(position_inputs=False)
    anywhere.load_state_dict(model.state_dict(), strict=False)
    here = make_crowd()
    assert not torch.allclose(advance(model, here).velocity, advance(anywhere, here).velocity)
    there = replace(here, site=FIELD)
    assert torch.equal(advance(model, there).velocity, advance(anywhere, there).velocity)
    crowds = {"all": {"people": 3, "direction": [1, 0]}}
    site = necs.Site("square", shapely.box(50, 50, 70, 70))
    scenario = necs.Scenario(name="elsewhere", site=site, duration=2, crowds=crowds)
    (warning,) = necs.run_scenario(model, scenario).recording.warnings
    assert "runs without that on 'square'" in warning
    assert warnings().count(warning) == 1


def test_in_a_jam_everybody_heeds_about_as_many_as_in_a_recorded_crowd():
    position = torch.cartesian_prod(*[torch.arange(0, 12, 0.4)] * 2)
    crowd = necs.Crowd.entering(FIELD, 0.5, position, 0 * position)
    pairs = find_pairs(crowd, 5.0, lambda edges: torch.zeros(edges.shape[1]))
    heeded = torch.zeros(len(crowd)).index_add(0, pairs.receiver, pairs.weight)
    assert 0.7 * MOST_NEIGHBOURS < heeded.min() <= heeded.max() < 1.2 * MOST_NEIGHBOURS


@pytest.mark.parametrize(
    "heavy", [500, 0], ids=["a small crowd", "one whose steps are taken twice"]
)
def test_rollouts_teach_the_noise_and_leave_the_mean_step_alone(data, heavy, monkeypatch):
    monkeypatch.setattr("necs.crowd.rollout._HEAVY", heavy)
    model, tracks = make_model(), data.split("train")[0].tracks.to("cpu", torch.float64)
    crowd_loss(free_counts(model, tracks, necs.Noise(0), 0.3), {})[0].backward()
    taught = {name.split(".")[0] for name, x in model.named_parameters() if x.grad is not None}
    assert taught == {"latents", "correction"}
    assert all(weights.requires_grad for weights in model.parameters())


def test_a_trained_network_recovers_a_force(tmp_path):
    strength, reach, speed = 1.5, 1.0, 1.2
    law = necs.load_simulator(
        "isotropic_force", strength=strength, reach=reach, noise=0.1, relaxation=0.8, substep=0.5
    )
    ways = {"east": (1, 19), "west": (19, 1)}
    inflows = {
        name: {"area": f"LINESTRING ({a} 7, {a} 13)", "goal": f"LINESTRING ({b} 0, {b} 20)"}
        | {"rate": 0.4, "speed": speed}
        for name, (a, b) in ways.items()
    }
    site = necs.Site("square", shapely.box(-20, -20, 40, 40))
    scenario = necs.Scenario(name="square", site=site, duration=240, step=0.5, inflows=inflows)
    tracks = necs.run_scenario(law, scenario).recording.table[["id", "t", "x", "y"]]
    data = necs.Dataset.from_recording(necs.Recording(tracks, site, "made"), segment_length=24)
    model = necs.build_model("necs", data, training={"free_rollouts": {"weight": 0}})
    necs.train(model, data, out=tmp_path, max_steps=250, validations=1, progress_bar=False)
    offset = np.random.default_rng(0).uniform([0.3, -2], [3, 2], (300, 2))
    distance = np.linalg.norm(offset, axis=1, keepdims=True)
    true = -strength / reach * np.exp(-distance / reach) * offset / distance
    found = necs.Lab(model).interaction(offset[:, None], speed=speed, velocity=(-speed, 0))
    share = np.nansum(found * true, axis=0) / (true**2).sum(0)
    assert share == pytest.approx([1, 1], abs=0.2)
