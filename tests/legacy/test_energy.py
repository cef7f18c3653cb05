"""The energy that chooses among proposals, and the bonds between companions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import chisquare, ks_2samp

import necs
from necs.files.settings import read_preset
from necs.geometry.neighbours import neighbours
from necs.legacy.neural.choosing import Proposals, choose_velocity, mean_velocity
from necs.legacy.neural.energy import HORIZON, Axis, Pairs, Potential
from necs.models.companions import Bonds, entry_of, recorded_entry
from necs.store.catalogue import model_from_config
from tests.builders import FIELD, advance, make_crowd, make_data, make_energy_model, tensor

AXES = [
    (Axis(2.0, 5), [0, 0.5, 1, 1.5, 2]),
    (Axis(1.5, 5, tail=4.0), [0, 0.5, 1, 1.5, 4]),
]


@pytest.mark.parametrize(("axis", "knots"), AXES)
@given(st.integers(0, 10_000))
def test_a_potential_interpolates_as_scipy_does(axis, knots, seed):
    random, potential = np.random.default_rng(seed), Potential(axis, Axis(3.0, 4), 1).double()
    potential.energy += torch.tensor(random.normal(size=(5, 4)))
    points = random.uniform(0, 5, (50, 2))
    peer = RegularGridInterpolator((knots, [0, 1, 2, 3]), potential.energy.numpy())
    expected = peer(points.clip(max=(knots[-1], 3)))
    assert potential(tuple(torch.tensor(points).T)).numpy() == pytest.approx(expected)


def test_a_state_is_counted_at_the_knots_around_it():
    potential = Potential(Axis(4.0, 3, root=True), Axis(1.0, 2), 1).double()  # at 0, 1 and 4
    counts = potential.count((tensor([1, 9, 0.25]), tensor([0, 1, 0.5])), tensor([2, 3, 4]))
    assert counts.numpy() == pytest.approx(np.array([[1, 1], [3, 1], [0, 3]]))


def test_inversion_finds_the_energy_between_two_distributions():
    # Uniform states, weighted by exp(−3x), differ from unweighted ones by the energy 3x.
    x, potential = torch.linspace(0, 1, 100_000), Potential(Axis(1.0, 6), Axis(1.0, 2), 1)
    recorded = potential.count((x, 0 * x), torch.exp(-3 * x))
    for _ in range(40):
        potential.invert(potential.count((x, 0 * x), (-potential((x, 0 * x))).exp()), recorded, 0.5)
    assert potential.energy[:, 0].numpy() == pytest.approx(np.linspace(0, 3, 6), abs=0.01)


def plain_energy(**changes):
    config = read_preset("model", "necs_energy") | {"reach": None, "fit_spread": False} | changes
    return model_from_config(config, FIELD, 0.5).energy


def pairs_of(crowd, bond=0.0):
    edges = neighbours(crowd.site, crowd.position, crowd.scene, 5)
    return Pairs.of(crowd, edges, torch.full_like(edges[0], bond, dtype=torch.float64), 5)


@given(st.integers(0, 10_000))
def test_the_closest_approach_is_the_distance_to_the_relative_path(seed):
    pairs = pairs_of(crowd := make_crowd(seed=seed))
    terms = pairs.terms(crowd.velocity[:, None], crowd.velocity)
    sender, receiver = pairs.edges
    start = (crowd.position[receiver] - crowd.position[sender]).numpy()
    velocity = (crowd.velocity[receiver] - crowd.velocity[sender]).numpy()
    paths = shapely.linestrings(np.stack([start, start + HORIZON * velocity], axis=1))
    closest = shapely.distance(paths, shapely.Point(0, 0))
    assert terms["course"].state[0][:, 0].numpy() == pytest.approx(closest, abs=0.02)
    after = np.linalg.norm(start + crowd.step * velocity, axis=1)
    assert terms["spacing"].state[0][:, 0].numpy() == pytest.approx(after)


@given(st.integers(0, 10_000))
def test_only_strangers_whose_course_stays_out_of_reach_are_skipped(seed):
    crowd, energy = make_crowd(seed=seed), plain_energy(reach=1.2)
    sender, receiver = (pairs := pairs_of(crowd)).edges
    start = (crowd.position[receiver] - crowd.position[sender]).numpy()
    end = start + HORIZON * (crowd.velocity[receiver] - crowd.velocity[sender]).numpy()
    closest = shapely.distance(shapely.linestrings(np.stack([start, end], 1)), shapely.Point(0, 0))
    weight = torch.zeros(len(crowd), len(crowd)).double()
    kept = energy.that_matter(pairs, crowd.velocity)
    weight[tuple(kept.edges)] = kept.weight
    assert torch.equal(weight[sender, receiver][closest < 1.18], pairs.weight[closest < 1.18])
    assert len(kept) <= (closest < 1.52).sum()
    assert len(energy.that_matter(pairs_of(crowd, bond=1e6), crowd.velocity)) == len(pairs)


def test_the_spread_is_narrowed_until_the_accelerations_are_the_recorded_ones():
    energy, kicks = plain_energy(fit_spread=True), necs.Noise(0).normal(torch.arange(999), 2)

    def counts(spread):
        none = {name: torch.zeros_like(energy[name].energy) for name in energy.potentials}
        state = torch.ones(999), 0.2 * spread * kicks.norm(dim=1)
        return none | {"gait": energy["gait"].count(state, torch.ones(()))}

    for _ in range(5):
        energy.invert(counts(energy.spread), counts(0.8), 0.25)
    assert float(energy.spread) == pytest.approx(0.8, abs=0.01)


def test_the_spread_scales_a_lone_walkers_deviations(monkeypatch):
    monkeypatch.setattr("necs.legacy.neural.choosing._SWERVE", 0)
    model, crowd = make_energy_model(site=FIELD), many([[0, 0]], [[1.5, 0]], 200)
    model.energy["gait"].energy.zero_()
    with torch.no_grad():
        plain = advance(model, crowd).velocity
        model.energy.spread.fill_(0.5)
        narrow = advance(model, crowd).velocity
    assert narrow.std(0).numpy() == pytest.approx(0.5 * plain.std(0).numpy(), rel=1e-4)


def many(position, velocity, scenes):
    """The same few people in many scenes, each with draws of its own."""
    scene = torch.arange(scenes).repeat_interleave(len(position))
    motion = (tensor(x).repeat(scenes, 1) for x in (position, velocity))
    return necs.Crowd.entering(FIELD, 0.5, *motion, scene=scene)


def test_proposals_are_chosen_with_their_boltzmann_weights():
    crowd, energy = many([[0, 0]], [[1, 0]], 20_000), plain_energy().double()
    energy["gait"].energy += 2 * torch.linspace(0, 2.5, 11)[:, None]  # twice the speed
    speeds, handicap = tensor([0.5, 1, 1.5, 2]), tensor([0, 1, 0, 0])
    velocity = torch.stack([speeds, 0 * speeds], dim=1).expand(len(crowd), -1, -1)
    proposals, pairs = Proposals(crowd.velocity, velocity, handicap), pairs_of(crowd)
    chosen = choose_velocity(energy, pairs, proposals, necs.Noise(0), 1)[:, :1]
    weights = np.exp(-2 * speeds.numpy() - handicap.numpy())
    weights /= weights.sum()
    assert chisquare(torch.isclose(chosen, speeds).sum(0), len(crowd) * weights).pvalue > 0.01
    for mean in (
        mean_velocity(energy, pairs, proposals),
        choose_velocity(energy, pairs, proposals, necs.Noise(0), 0),
    ):
        assert mean[:, 0].numpy() == pytest.approx(weights @ speeds.numpy())


def test_two_who_meet_head_on_dodge_to_different_sides():
    crowd, energy = many([[0, 0], [2, 0]], [[1, 0], [-1, 0]], 2000), plain_energy().double()
    energy["course"].energy[:2, :-1] = 20  # for coming within 0.2 m
    kicks = tensor([[0, 0.4], [0, -0.4]])
    proposals = Proposals(crowd.velocity, crowd.velocity[:, None] + kicks, tensor([0, 0]))
    sides = choose_velocity(energy, pairs_of(crowd), proposals, necs.Noise(0), 1)[:, 1].view(-1, 2)
    assert (sides.prod(1) < 0).all()
    assert (sides[:, 0] > 0).double().mean() == pytest.approx(0.5, abs=0.05)


def test_without_an_energy_the_steps_are_the_decoders_own():
    model, plain = (make_energy_model(site=FIELD, proposals=count) for count in (16, 1))
    for potential in model.energy.potentials.values():
        potential.energy.zero_()
    plain.load_state_dict(model.state_dict(), strict=False)
    crowd = many([[0, 0]], [[1, 0]], 4000)
    with torch.no_grad():
        ours, theirs = (advance(one, crowd).velocity for one in (model, plain))
    assert min(ks_2samp(ours, theirs).pvalue) > 0.01


@pytest.mark.parametrize("changes", [{}, {"memory": "decoder"}, {"layers": {"decoder": 1}}])
def test_proposals_come_from_the_decoder_that_was_trained(changes):
    layers = {"embedding": 2, "prior": 0, "posterior": 0, "decoder": 0} | changes.get("layers", {})
    model, crowd = make_energy_model(**changes | {"layers": layers}), make_crowd()
    memory = torch.zeros(len(crowd), model.memory_size - 4).double()
    embedding = model._embed(crowd, memory)[0]
    latents = necs.Noise(0).normal(crowd.key, 6).double().view(-1, 2, 3)
    change, std = model.network.propose(embedding, latents)
    decoded = model.network.decode(embedding, latents[:, 1])
    torch.testing.assert_close((change[:, 1], std[:, 1]), (decoded.change, decoded.std))


def test_acceleration_is_smooth_where_a_draw_jumps():
    model, aside = make_energy_model(site=FIELD), torch.linspace(-1, 1, 2001)
    crowd = many([[0, 0], [2, 0]], [[1, 0], [-1, 0]], len(aside))
    crowd.position[1::2, 1] = aside
    crowd = replace(crowd, key=crowd.key % 2)
    memory = torch.zeros(len(crowd), model.memory_size).double()
    with torch.no_grad():
        mean = model.acceleration(crowd, memory, necs.Noise(0))[::2]
        drawn = (advance(model, crowd).velocity - crowd.velocity)[::2] / crowd.step
    assert (mean.amax(0) - mean.amin(0)).max() > 0.2
    assert mean.diff(dim=0).abs().max() < 0.02 < 0.2 < drawn.diff(dim=0).abs().max()


def couples(seed):
    """People 2k and 2k + 1 cross a square side by side, among other couples."""
    random, t, tracks = np.random.default_rng(seed), np.arange(0, 12, 0.5), []
    for couple in range(60):
        angle, speed = random.uniform(0, 2 * np.pi), random.uniform(0.8, 1.5)
        ahead, left = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        middle = np.outer(speed * (t - 6), ahead) + random.uniform(-4, 4, 2)
        for side in (0, 1):
            x, y = (middle + 0.7 * side * left + random.normal(0, 0.05, middle.shape)).T
            tracks.append(pd.DataFrame({"id": 2 * couple + side, "t": t + couple, "x": x, "y": y}))
    return make_data(pd.concat(tracks), FIELD, segment_length=80).split("all")


def bonds_in(bonds, segment, frame=0, **changes):
    everybody = torch.arange(len(segment.ids))
    edges = torch.combinations(everybody).T
    entry = recorded_entry(segment.tracks, frame + 0 * everybody, everybody)
    crowd = replace(segment.tracks.people, **changes)
    there, back = (bonds(crowd, entry, both) for both in (edges, edges.flip(0)))
    torch.testing.assert_close(there, back)
    return there, torch.tensor(segment.ids // 2)[edges].diff(dim=0)[0] == 0


@pytest.fixture(scope="module")
def bonds():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        fitted = Bonds(0.2)
    fitted.fit(couples(0), 5)
    return fitted


def test_companions_of_another_recording_are_bonded_for_their_whole_tracks(bonds):
    (segment,) = couples(1)
    bond, is_couple = bonds_in(bonds, segment)
    assert bond[is_couple].min() > 0.95
    assert bond[~is_couple].mean() < 0.005
    torch.testing.assert_close(bonds_in(bonds, segment, frame=40)[0], bond)


def test_a_kind_of_pair_that_training_never_held_is_not_bonded(bonds):
    (segment,) = couples(1)
    aimless = torch.zeros(len(segment.ids), dtype=torch.bool)
    assert bonds_in(bonds, segment, has_goal=aimless)[0].max() < 1e-3


def test_people_who_go_different_ways_are_bonded_only_if_they_came_together_or_one_stays():
    eager = Bonds(1e-6).double()
    crowd = many([[0, 0], [2, 0], [0, 2], [2, 2], [0, -1]], [[1, 0]] * 5, 1)
    goal = crowd.origin + tensor([[20, 0], [20, 3], [0, 20], [-2, 0], [0, -20]])
    crowd = replace(crowd, goal=goal, has_goal=crowd.simulated)
    edges = torch.tensor([[0, 0, 0, 0], [1, 2, 3, 4]])
    bond = eager(crowd, entry_of(crowd, torch.zeros(5, 3).double()), edges)
    assert bond.round().tolist() == [1, 0, 1, 1]


def test_declared_groups_replace_the_guess(bonds):
    (segment,) = couples(1)
    group = torch.full((len(segment.ids),), -1).index_fill(0, torch.tensor([0, 7]), 3)
    bond, is_couple = bonds_in(bonds, segment, group=group, groups_declared=True)
    assert (bond.sum(), bond[is_couple].sum()) == (1, 0)


def test_a_simulation_remembers_each_entry_as_a_recording_gives_it():
    model, crowd = make_energy_model(), make_crowd()
    with torch.no_grad():
        move = advance(model, crowd)
        later = replace(crowd, position=move.position, velocity=move.velocity)
        memory = advance(model, later, memory=move.memory).memory
    expected = torch.column_stack([torch.full_like(crowd.pace, 2 * crowd.step), crowd.velocity])
    torch.testing.assert_close(entry_of(later, memory[:, -4:-1]), expected, atol=1e-4, rtol=0)


def test_options_that_rule_proposals_out_say_so(warnings):
    assert not hasattr(make_energy_model(shared_noise=True), "energy")
    assert "no energy chooses" in warnings()
    with pytest.raises(necs.NecsError, match="multiple of 4"):
        make_energy_model(proposals=6)


def test_an_excess_of_collisions_also_raises_the_energy_before_them():
    course, recorded = plain_energy()["course"], torch.full((11, 7), 1000.0)
    simulated = recorded.clone()
    simulated[0, 1] = 5000
    course.invert(simulated, recorded, 0.5)
    assert (course.energy[0, 1:5].diff() < 0).all()
    assert course.energy[0, 4] > 0.1 > course.energy[1:].abs().max()


def test_couples_who_never_meet_a_stranger_bond_nobody():
    t = np.arange(0, 12, 0.5)
    tracks = [pd.DataFrame({"id": k, "t": t + k // 2 * 15, "x": t, "y": k % 2}) for k in range(8)]
    fitted = Bonds(0.2)
    fitted.fit(make_data(pd.concat(tracks), FIELD, segment_length=80).split("all"), 5)
    assert bonds_in(fitted, couples(1)[0])[0].max() < 1e-3
