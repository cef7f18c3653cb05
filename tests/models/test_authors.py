import json
import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch

import necs
from necs.crowd import Outcome
from necs.files.settings import read_preset
from necs.store.catalogue import model_from_config
from tests.builders import ROOM, advance, make_crowd, make_model, tensor

PLATFORM = necs.Site.preset("platform")


class Silence(necs.Noise):
    """Puts every latent at its mean."""

    def fork(self, *labels):
        return self

    def normal(self, key, size):
        return 0 * super().normal(key, size)


def crowd_of(position, velocity, **known):
    return necs.Crowd.entering(ROOM, 0.5, tensor(position), tensor(velocity), **known)


def learn(model, crowd, noise=Silence, known=None):
    memory = crowd.position.new_zeros(len(crowd), model.memory_size)
    known = torch.ones_like(crowd.simulated) if known is None else known
    outcome = Outcome(crowd.position + crowd.step * crowd.velocity, crowd.velocity, known)
    return model.learn(crowd, memory, noise(0), outcome)


def fixed_model(change=(0, 0), std=(0.02, 0.02, 0.5, 0.5), edge=(0, 0), **changes):
    """A model whose heads give constant outputs, in its own units: y before x, and 10 m."""
    model = make_model("paper", **changes).requires_grad_(False)
    network = model.network
    outputs = change, [math.log(math.expm1(x - 0.01)) for x in std], np.arctanh(edge)
    heads = network.change_head, network.std_head, network.edge_head
    for head, values in zip(heads, outputs, strict=True):
        head[-1].weight.zero_()
        head[-1].bias.copy_(tensor(values))
    return model


@torch.no_grad()
def test_it_computes_what_the_authors_code_computes(recordings):
    model = necs.load_simulator(recordings / "authors-model/weights.pt")
    given = json.loads((recordings / "authors-model/steps.json").read_text())
    people = {name: torch.tensor(given[name]) for name in ("origin", "simulated")}
    memory, network = torch.zeros(12, model.memory_size), model.network
    assert len(given["steps"]) == 3
    for step in given["steps"]:
        now, then = (
            [torch.tensor(step[f"{when}{name}"]) for name in ("position", "velocity")]
            for when in ("", "next_")
        )
        crowd = necs.Crowd.entering(PLATFORM, 1.0, *now, **people)
        embedding = network.embed(model.inputs(crowd))
        moves = {
            "from_prior": model(crowd, memory, Silence(0)),
            "from_posterior": model.learn(
                crowd, memory, Silence(0), Outcome(*then, torch.ones(12).bool())
            ),
        }
        latents = network.prior(embedding), network.posterior(embedding, model.inputs.state(*then))
        for (name, move), latent in zip(moves.items(), latents, strict=True):
            std = model.predict(embedding, latent.mean, memory)[0].std
            ours = {
                "latent_mean": latent.mean[:12],
                "latent_std": latent.std[:12],
                "position": move.position,
                "velocity": move.velocity,
                "position_std": 10 * std[:, :2].flip(1),
                "velocity_std": std[:, 2:].flip(1),
            }
            for key, values in ours.items():
                assert values.numpy() == pytest.approx(np.array(step[name][key]), abs=1e-4), key
        terms = moves["from_posterior"].terms
        nll, kl, relative = (
            step["from_posterior"][f"{name}_sum"] for name in ("nll", "kl", "relative_position")
        )
        sums = [float(terms[name].sum()) for name in ("reconstruction", "kl", "relative_position")]
        assert sums == pytest.approx([nll, kl, 10 * relative], rel=1e-4)
        loss = (nll + 0.01 * (kl + 1000 * relative)) / 18
        assert float(model.loss(terms, 1)["loss"]) == pytest.approx(loss, rel=1e-4)
        memory = moves["from_prior"].memory


@pytest.mark.parametrize(
    ("site", "corner"),
    [
        (necs.Site("square", shapely.box(0, 0, 6, 6), (shapely.Point(0, 3),)), (0, 0)),
        (PLATFORM, (60, -6)),
        (necs.Site.preset("grand_central"), (18, 20)),
    ],
    ids=["square", "platform", "grand_central"],
)
@torch.no_grad()
def test_the_untrained_network_does_not_explode_in_a_crowd(site, corner):
    model, random = model_from_config(read_preset("model", "paper"), site, 1.0), torch.Generator()
    position, velocity = torch.rand(2, 40, 2, generator=random.manual_seed(0))
    crowd = necs.Crowd.entering(site, 1.0, 6 * position + torch.tensor(corner), 2 * velocity - 1)
    assert float(learn(model, crowd, necs.Noise).terms["kl"].sum()) / 40 < 100


def test_the_preset_has_the_published_graph_and_sizes():
    model = model_from_config(read_preset("model", "paper"), PLATFORM, 1.0)
    network, position = model.network, torch.tensor([[60, 0], [64.9, 0], [70, 0]])
    gnns = network.embedding, network.prior_net.gnn, network.posterior_net.gnn, network.decoder
    assert [len(gnn.layers) for gnn in gnns] == [4] * 4
    assert (network.lstm.hidden_size, network.prior_net.mean.out_features) == (128, 64)
    instant = model.inputs(necs.Crowd.entering(PLATFORM, 1, position, 0 * position))
    exits = np.c_[0.35 - 0.11 * np.arange(6), [-3.8] * 6]  # across/10 + 0.3, along/10 − 4
    assert instant.state["exit"][:, :2].numpy() == pytest.approx(exits, abs=1e-6)
    assert instant.index["person", "person"].T.tolist() == [[0, 1], [1, 0]]
    assert instant.index["exit", "person"].shape[1] == 18


def test_eq_9_by_hand():
    # Δt·a = (0.2, −0.4), so v' = (1.2, 1.6) and x' = (3, 4) + 0.5·v' = (3.6, 4.8).
    model = fixed_model(change=(-0.4, 0.2), std=(0.04, 0.02, 0.5, 0.3), temperature=0.5)
    move = advance(model, crowd_of([[3, 4]] * 3000, [[1, 2]] * 3000, scene=torch.arange(3000)))
    draws = torch.cat([move.velocity, move.position], 1).numpy()
    assert draws.mean(0) == pytest.approx([1.2, 1.6, 3.6, 4.8], abs=0.015)
    assert draws.std(0) == pytest.approx([0.15, 0.25, 0.1, 0.2], rel=0.05)
    assert np.abs(np.corrcoef(draws.T) - np.eye(4)).max() < 0.06


def test_the_edge_correction_is_in_units_of_10_m_and_counts_as_acceleration():
    model = fixed_model(edge=(-0.3, 0.6), temperature=0)
    crowd = crowd_of([[2, 2], [4, 4]], [[2, 0], [0, 0]])  # predicted to be (1, 2) m apart
    shift = np.array([[-0.6, 0.6], [0.6, -0.6]]) / (1 + 0.1**2 + 0.2**2)
    move = advance(model, crowd)
    assert move.position.numpy() == pytest.approx(np.array([[3, 2], [4, 4]]) + shift)
    assert torch.equal(move.velocity, crowd.velocity)
    acceleration = model.acceleration(crowd, 0 * move.memory, necs.Noise(0))
    assert acceleration.numpy() == pytest.approx(shift / 0.5**2)


def test_the_short_range_force_is_eq_a2():
    crowd = crowd_of([[2, 2], [2.25, 2]], [[0, 0]] * 2)
    kick = 0.5 * (0.5 / 0.125) * math.exp(-2)
    move = advance(fixed_model(temperature=0, short_range_force=True), crowd)
    assert move.velocity.numpy() == pytest.approx(np.array([[-kick, 0], [kick, 0]]))


def test_the_loss_by_hand():
    terms = {
        "reconstruction": tensor([1, 5]),  # two people and one exit
        "kl": tensor([[0, 0.3], [0.06, 0.5], [0.03, 0.4]]).requires_grad_(),  # means 0.03 and 0.4
        "relative_position": tensor([1, 2]),  # m
    }
    model = make_model("paper")
    for progress, beta in ((0, 0), (50 / 340, 0.005), (0.9, 0.01)):
        loss = model.loss(terms, progress)["loss"]
        assert loss.item() == pytest.approx((6 + beta * (3 * (0.05 + 0.4) + 1000 * 0.3)) / 3)
    (gradient,) = torch.autograd.grad(loss, terms["kl"])
    assert gradient.numpy() == pytest.approx(np.array([[0, 0.01 / 3]] * 3))


def test_either_annealing_can_be_ablated_alone():
    terms = {"reconstruction": tensor([0]), "kl": tensor([[2]]), "relative_position": tensor([3])}

    def loss(**weights):
        model = make_model("paper", loss={"beta": 1, "relative_position": 100} | weights)
        return model.loss(terms, 0.1)["loss"].item()

    assert loss(anneal=0.4) == pytest.approx((2 + 30) / 4)
    assert loss(anneal=0, position_anneal=0.4) == pytest.approx(2 + 30 / 4)
    assert loss(anneal=0.4, position_anneal=0) == pytest.approx(2 / 4 + 30)


@pytest.mark.parametrize("name", ["necs", "paper", "necs_energy"])
@pytest.mark.parametrize("free_bits", [0, 0.5])
def test_the_active_latents_do_not_depend_on_the_free_bits(name, free_bits):
    terms = dict.fromkeys(["reconstruction", "relative_position", "correction"], tensor([1]))
    terms["kl"] = tensor([[0.001, 0.03, 0.9]])
    logged = make_model(name, loss={"free_bits": free_bits}).loss(terms, 1)
    assert logged["active_latents"] == 2
    assert [logged[f"kl_{number}"] for number in range(3)] == [0.001, 0.03, 0.9]


def test_the_likelihood_is_per_metre_and_pays_for_every_latent():
    crowd = crowd_of([[2, 2], [9, 2]], [[0, 0]] * 2, simulated=torch.tensor([True, False]))
    terms = learn(fixed_model(), crowd).terms
    exact = math.log(0.2**2 * 0.5**2 * (2 * math.pi) ** 2)
    assert len(terms["kl"]) == 2 + 6
    assert terms["nll"].tolist() == pytest.approx([exact + float(terms["kl"].sum())])


def test_context_counts_in_the_loss_but_its_outputs_pass_no_gradient():
    model, crowd = make_model("paper"), make_crowd(4)
    terms = learn(model, replace(crowd, simulated=torch.zeros(4).bool())).terms
    assert (len(terms["reconstruction"]), len(terms["relative_position"]) > 0) == (4, True)
    model.loss(terms, 1)["loss"].backward()
    assert not any(weights.grad.any() for weights in model.network.decoder.parameters())
    assert model.network.prior_net.mean.weight.grad.any()


def test_an_unmeasured_outcome_reaches_nobody():
    model, crowd = make_model("paper"), make_crowd()
    memory, known = torch.zeros(12, model.memory_size).double(), torch.arange(12) > 0
    moves = [
        model.learn(
            crowd,
            memory,
            necs.Noise(0),
            Outcome(crowd.position + error * ~known[:, None], crowd.velocity, known),
        )
        for error in (0, 3)
    ]
    assert torch.equal(moves[0].position, moves[1].position)
    assert all(map(torch.equal, moves[0].terms.values(), moves[1].terms.values()))


def test_each_scene_draws_the_latents_of_its_own_exits():
    model, one = make_model("paper"), make_crowd(3)
    keys = model.inputs(necs.Crowd.join([one, replace(one, key=one.key + 50)])).key["exit"]
    assert len(keys.unique()) == 12


def test_neighbours_meet_across_a_periodic_seam():
    ring = necs.Site("ring", shapely.box(0, 0, 20, 10), ROOM.exits, "x")
    crowd = replace(crowd_of([[19.5, 5], [0.5, 5]], [[0, 0]] * 2), site=ring)
    move = advance(fixed_model(edge=(0, 0.5), temperature=0, site=ring), crowd)
    assert move.position[:, 0].tolist() == pytest.approx([19.5 - 0.5 / 1.01, 0.5 + 0.5 / 1.01])


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({"radius": 2}, "authors"),
        ({"messages_to_context": False}, "authors"),
        ({"exit_nodes": 0}, "authors"),
        ({"geometry_nodes": True}, "authors"),
        ({"global_nodes": True}, "authors"),
        ({"layers": {"embedding": 1, "prior": 0, "posterior": 0, "decoder": 0}}, "authors"),
        ({"layers": {"decoder": 0}, "memory": "none"}, "authors"),
        ({"edge_correction": False}, "authors"),
        ({"edge_head_width": 4}, "authors"),
        ({"frame": "walker", "position_inputs": False}, "neural"),
        ({"memory": "embedding"}, "neural"),
        ({"contact_correction": True}, "neural"),
        ({"shared_noise": True}, "neural"),
        ({"position_noise": False}, "neural"),
    ],
    ids=str,
)
def test_every_option_of_the_preset_acts_and_is_stored(changes, kind, warnings, tmp_path):
    model, crowd = make_model("paper", **changes), make_crowd()
    assert model.kind == kind
    assert (f"model.{next(iter(changes))}" in warnings()) == (kind == "neural")
    moved = advance(model, crowd).position
    assert not torch.allclose(moved, advance(make_model("paper"), crowd).position)
    assert model.loss(learn(model, crowd, necs.Noise).terms, 1)["loss"].isfinite()
    necs.save_simulator(model, tmp_path)
    again = advance(necs.load_simulator(tmp_path).double(), crowd).position
    assert torch.allclose(again, moved, atol=1e-4)
