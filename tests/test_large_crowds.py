"""Nothing grows with the square of the crowd, and the short cuts give what all pairs would."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import shapely
import torch
from scipy.spatial.distance import pdist, squareform
from torch.overrides import TorchFunctionMode

import necs
from necs.crowd.rollout import loss_terms
from necs.data.sites import propose_site
from necs.demand.passengers import join_pieces
from necs.models.experience import Experience
from necs.stats import compute_lane_order, compute_modes, compute_pair_counts
from necs.training.batches import Batch
from tests.builders import FIELD, make_data, make_energy_model, make_model


def square(people, frames, density=1.0, speed=1.2, seed=0):
    """People who walk straight on in all directions, in pairs who start side by side."""
    random, side = np.random.default_rng(seed), (people / density) ** 0.5
    start = random.uniform(-side / 2, side / 2, (people // 2, 2)).repeat(2, axis=0)
    heading = random.uniform(0, 2 * np.pi, people // 2).repeat(2)
    stride = 0.5 * speed * np.column_stack([np.cos(heading), np.sin(heading)])
    frame, person = np.divmod(np.arange(frames * people), people)
    place = (start + random.normal(0, 0.4, start.shape))[person] + frame[:, None] * stride[person]
    x, y = (place + random.normal(0, 0.02, place.shape)).T
    return pd.DataFrame({"id": person, "t": 0.5 * frame, "x": x, "y": y})


def segment_of(people, frames, **how):
    table = square(people, 3 * frames, **how)
    return make_data(table, FIELD, segment_length=frames / 2).split("val")[0]


class LargestTensor(TorchFunctionMode):
    size = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if isinstance(result, torch.Tensor):
            self.size = max(self.size, result.numel())
        return result


@contextmanager
def arrays_within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def test_situations_are_counted_without_a_table_of_people_by_people():
    segment = segment_of(3000, 5, density=0.1)
    with LargestTensor() as largest:
        seen = Experience.of([segment])
    assert largest.size < 3000**2 / 5
    assert seen.by_speed["nearest"][:, 2].sum() > 100  # companions


def test_what_a_model_counts_does_not_depend_on_how_many_instants_are_taken_at_once(monkeypatch):
    segment, model = segment_of(100, 6, density=0.3), make_energy_model(site=FIELD).float()

    def counted():
        seen = Experience.of([segment])
        states = model.count_states(segment.tracks, segment.tracks)
        return seen.by_speed, seen.densities, seen.spots, seen.flow, states

    whole = counted()
    monkeypatch.setattr("necs.crowd.size._ROWS_AT_ONCE", 150)
    torch.testing.assert_close(counted(), whole, rtol=1e-4, atol=1e-4)


def test_a_batch_takes_a_patch_of_a_large_crowd():
    scene = segment_of(8000, 3, density=0.5).tracks
    patch, _ = Batch([scene], necs.Noise(0)).cut(2, feedback=0)
    assert patch.learnable().sum(1).tolist() == [1000, 1000]
    assert len(patch.people) < 3000


def test_everybody_is_in_one_patch_and_is_seen_as_in_the_whole_crowd(monkeypatch):
    monkeypatch.setattr("necs.training.patches.LARGE_CROWD", 50)
    scene, model = segment_of(200, 4, density=0.1).tracks, make_model(site=FIELD)
    drawn = [Batch([scene], necs.Noise(seed)).cut(3, feedback=0)[0] for seed in range(20)]
    patches = {frozenset(x.people.key[x.learnable().any(0)].tolist()): x for x in drawn}
    assert sorted(map(len, patches)) == [50] * 4
    assert len(frozenset.union(*patches)) == 200
    assert all(len(patch.people) < 160 for patch in drawn)

    @torch.no_grad()
    def total(tracks):
        terms = loss_terms(model, tracks.to("cpu", torch.float64), necs.Noise(0))
        return float(terms["kl"].sum()), float(terms["reconstruction"].sum())

    kl, reconstruction = map(sum, zip(*map(total, patches.values()), strict=True))
    whole = total(scene.sample(0))
    assert kl == pytest.approx(whole[0], rel=5e-4)  # companions share no latents across patches
    assert reconstruction == pytest.approx(whole[1], rel=0.01)


def test_the_gradient_of_a_heavy_crowd_keeps_no_edges_and_stays_the_same(monkeypatch):
    scene, model = segment_of(510, 3, density=0.2).tracks, make_model(site=FIELD)
    tracks = Batch([scene, scene], necs.Noise(0)).cut(2, feedback=0)[0].to("cpu", torch.float64)

    def gradient():
        kept = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda x: kept.append(x.numel()) or x, lambda x: x
        ):
            loss = model.loss(loss_terms(model, tracks, necs.Noise(0)), 1)["loss"]
        return sum(kept), torch.autograd.grad(loss, list(model.parameters()), allow_unused=True)

    size, slopes = gradient()
    assert size < 100 * tracks.present.sum()
    monkeypatch.setattr("necs.crowd.rollout.checkpoint", lambda step, *given, **_: step(*given))
    torch.testing.assert_close(slopes, gradient()[1])


def test_a_pair_distribution_tries_few_of_the_pairs_of_a_large_crowd(monkeypatch):
    tried, shortest = [], necs.Site.shortest
    monkeypatch.setattr(necs.Site, "shortest", lambda s, x: tried.append(len(x)) or shortest(s, x))
    crowd = necs.Recording(square(3000, 3, density=0.2), FIELD, "a square")
    compute_pair_counts(crowd, scrambles=1, cutoff=None)
    assert sum(tried) < 0.1 * 4 * 3000**2 / 2


@pytest.mark.parametrize("periodic", ["none", "x", "xy"])
def test_the_search_for_pairs_counts_what_trying_all_does(periodic, monkeypatch):
    site = necs.Site("yard", shapely.box(-20, -20, 20, 20), periodic=periodic)
    table = square(200, 5, density=0.15, speed=2).query("id < 50 or t > 0.5").copy()
    table.loc[(table["id"] % 40 == 7) & (table["t"] == 1.5), "x"] += 15  # wild jumps
    table[["x", "y"]] = site.wrap(table[["x", "y"]].to_numpy())
    crowd = necs.Recording(table.assign(simulated=1 * (table["id"] % 3 > 0)), site, "a yard")
    everything = compute_pair_counts(crowd, scrambles=2, radius=0.3)
    monkeypatch.setattr("necs.stats.pair_search._MANY", 60)
    pd.testing.assert_frame_equal(compute_pair_counts(crowd, scrambles=2, radius=0.3), everything)
    assert everything.query("variable == 'time_to_collision' and low > 6")["observed"].sum() > 10


@pytest.mark.parametrize("periodic", ["none", "x"])
def test_the_order_of_lanes_is_that_of_all_pairs(periodic):
    site = necs.Site("street", shapely.box(-40, -2, 40, 2), periodic=periodic)
    random = np.random.default_rng(0)
    place, way = random.uniform((-39, -2), (39, 2), (80, 2)), random.choice([-1, 1, 1, 1, 1], 80)
    first = pd.DataFrame({"id": range(80), "t": 0.0, "x": place[:, 0], "y": place[:, 1]})
    table = pd.concat([first, first.assign(t=0.5, x=first["x"] + 0.5 * way)])
    along, across = np.abs(site.shortest(place[:, None] - place)).transpose(2, 0, 1)
    meets = ((along < 5) & (way[:, None] != way)).any(1)
    lane = ((along < 5) & (across < 0.5) & (along > 0))[meets][:, meets]
    lane = lane[lane.any(1)]
    order = compute_lane_order(necs.Recording(table, site, "a street"))["order"]
    assert order[0] == pytest.approx(np.mean((lane @ way[meets] / lane.sum(1)) ** 2))


def test_the_order_of_lanes_needs_no_table_of_people_by_people():
    crowd = necs.Recording(square(3000, 2), FIELD, "a square")
    with arrays_within(50):
        compute_lane_order(crowd)


def test_the_modes_of_a_large_crowd_have_the_correlation_of_all_its_pairs(monkeypatch):
    monkeypatch.setattr("necs.stats.pair_search._DRAWN", 100_000)
    table, random = square(2400, 12, speed=0), np.random.default_rng(0)
    sway = random.normal(0, 0.1, (12, 2))[(2 * table["t"]).astype(int)]
    table[["x", "y"]] += sway * np.sin(table[["x"]].to_numpy() / 5)
    crowd = necs.Recording(table, FIELD, "a square")
    with arrays_within(60):
        modes = compute_modes(crowd, modes=1, slope_modes=3, min_independent=0)
    vector = modes.vectors[["ex", "ey"]].to_numpy()
    direction = vector / np.hypot(*vector.T)[:, None]
    swing = direction - direction.mean(0)
    shell = (pdist(modes.people.query("~rattler")[["x", "y"]]) // 0.5).astype(int)
    count, total = np.bincount(shell), np.bincount(shell, squareform(swing @ swing.T, checks=False))
    found = modes.correlation[:80]
    assert found["pairs"].to_numpy() == pytest.approx(count[:80], rel=0.15)
    assert found["correlation"].to_numpy() == pytest.approx(total[:80] / count[:80], abs=0.1)
    assert found["correlation"][:8].to_numpy() == pytest.approx(total[:8] / count[:8])


def test_pieces_of_track_are_joined_without_trying_every_end_with_every_start():
    table = square(1500, 12, density=0.1).query("not 2.5 < t < 3.5")
    pieces = table.assign(id=table["id"] + 1500 * (table["t"] > 3), opens=False, closes=False)
    with arrays_within(30):
        joined = join_pieces(pieces.sort_values(["id", "t"], ignore_index=True), FIELD)
    assert joined["id"].nunique() < 1520


def test_scattered_points_are_not_all_widened_at_once(monkeypatch):
    corners, buffer = [], shapely.buffer

    def noting(shapes, *how, **more):
        corners.append(np.max(shapely.get_num_coordinates(shapes)))
        return buffer(shapes, *how, **more)

    monkeypatch.setattr(shapely, "buffer", noting)
    points = np.random.default_rng(0).uniform(0, 50, (2500, 2))
    floor = propose_site([pd.DataFrame(points, columns=["x", "y"])]).walkable
    assert max(corners) < 3000
    assert shapely.contains_xy(floor, points).all()
    assert floor.area < 1.1 * 50**2
