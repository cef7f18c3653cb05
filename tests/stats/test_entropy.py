from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import torch
from scipy.stats import multivariate_normal

import necs
from necs.crowd import Segment, Tracks
from necs.errors import DivergedError, UnsupportedError
from necs.stats.entropy import compute_entropy
from tests.builders import FIELD, make_model, tensor

STEP = 0.5
ERROR = np.array([[0.02, 0.006], [0.006, 0.01]])
TRUTH = multivariate_normal(cov=ERROR).entropy()
WIND = np.array([1.0, 0.2])


class Drifter(necs.Simulator):
    """Keeps a share of the velocity, and takes the rest from the wind."""

    def __init__(self, keep=0.6, shake=0.0):
        super().__init__()
        self.keep, self.shake, self.seen = keep, shake, []
        self.double()

    def forward(self, crowd, memory, noise):
        self.seen.append(crowd)
        velocity = self.keep * crowd.velocity + (1 - self.keep) * tensor(WIND)
        velocity = velocity + self.shake / crowd.step * noise.normal(crowd.key, 2)
        return necs.Move(crowd.position + crowd.step * velocity, velocity, memory)


def drifting(frames=40, people=10, noise=0.05, error=ERROR, seed=0):
    """A segment of `Drifter()` with errors of a known covariance, measured with `noise`."""
    random = np.random.default_rng(seed)
    path = [random.uniform(-5, 5, (people, 2))]
    stride = np.tile(STEP * WIND, (people, 1))
    for _ in range(frames):
        stride = (
            0.6 * stride + 0.4 * STEP * WIND + random.multivariate_normal([0, 0], error, people)
        )
        path.append(path[-1] + stride)
    path = torch.tensor(path + random.normal(0, noise, (frames + 1, people, 2)))
    position, velocity = path[1:], path.diff(dim=0) / STEP
    crowd = necs.Crowd.entering(FIELD, STEP, position[0], velocity[0])
    present = torch.ones(frames, people, dtype=torch.bool)
    tracks = Tracks(crowd, position, velocity, present, present.clone())
    return Segment(7, 100.0, np.arange(people) + 50, tracks, "drifters")


def changed(segment, **parts):
    return replace(segment, tracks=replace(segment.tracks, **parts))


def entropy(simulator, segment, **options):
    defaults = {"measurement_noise": 0.05, "members": 8, "passes": 1}
    return compute_entropy(simulator, [segment], **(defaults | options))


@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_a_known_covariance_is_found_under_measurement_noise(noise):
    table = entropy(Drifter(), drifting(300, 40, noise), measurement_noise=noise, window=300)
    assert table["entropy"].mean() == pytest.approx(TRUTH, abs=0.06)


def test_measurement_noise_that_is_not_declared_counts_as_error():
    table = entropy(Drifter(), drifting(noise=0.1), measurement_noise=0.001, window=100)
    assert table["entropy"].mean() > TRUTH + 0.7


def test_a_better_model_scores_lower():
    segment = drifting(people=30)
    scores = [entropy(Drifter(keep), segment)["entropy"].mean() for keep in (0.6, 0.0, -0.5)]
    assert np.diff(scores).min() > 0.1


def test_a_simulators_own_noise_adds_only_the_error_of_its_mean():
    segment, options = drifting(60, 20), {"window": 100, "members": 32}
    noisy = entropy(Drifter(shake=0.3), segment, **options)["entropy"].mean()
    calm = entropy(Drifter(), segment, **options)["entropy"].mean()
    expected = multivariate_normal(cov=ERROR + 0.3**2 / 16 * np.eye(2)).entropy() - TRUTH
    assert noisy - calm == pytest.approx(expected, abs=0.06)


def test_an_error_shows_for_its_person_and_time():
    segment = drifting()
    segment.tracks.position[20, 3, 1] += 2
    table = entropy(Drifter(), segment)
    worst = table.loc[table["entropy"].idxmax()]
    assert (worst["segment"], worst["id"]) == (7, 53)
    assert worst["t"] == pytest.approx(110, abs=3)


def one_step_errors(model, tracks):
    """Errors `[T - 1, P, 2]` of a model that is put back on the tracks at every step."""
    memory = torch.zeros(len(tracks.people), model.memory_size, dtype=torch.float64)
    errors = torch.zeros_like(tracks.position[1:])
    for frame, who in enumerate(tracks.present[:-1]):
        state = {"position": tracks.position[frame], "velocity": tracks.velocity[frame]}
        move = model(replace(tracks.people, **state)[who], memory[who], necs.Noise(0))
        memory[who], errors[frame, who] = (
            move.memory,
            tracks.position[frame + 1, who] - move.position,
        )
    return errors.numpy()


def test_without_measurement_noise_it_is_the_entropy_of_one_step_errors(brief):
    model, segment = make_model("power_law"), brief.split("train")[1]
    tracks = segment.tracks.to("cpu", torch.float64)
    errors, known = one_step_errors(model, tracks), tracks.learnable().numpy()
    rows = []
    for person, frame in zip(*np.nonzero(known.T), strict=True):
        near = errors[known[:, person] & (abs(np.arange(len(known)) - frame) <= 3), person]
        if len(near) >= 3:
            value = multivariate_normal(cov=near.T @ near / len(near)).entropy()
            rows.append(
                (segment.number, segment.ids[person], segment.start + (frame + 1) / 2, value)
            )
    expected = pd.DataFrame(rows, columns=["segment", "id", "t", "entropy"])
    table = entropy(model, segment, measurement_noise=1e-7, window=3, passes=2, batch_size=20)
    pd.testing.assert_frame_equal(table, expected, atol=2e-3)


def test_memory_follows_person_and_member():
    class Diarist(Drifter):
        memory_size = 2

        def forward(self, crowd, memory, noise):
            for key, position, noted in zip(
                crowd.key.tolist(), crowd.position, memory, strict=True
            ):
                if not noted.any():
                    fresh.append(key)
                else:
                    assert diary.pop(tuple(noted.tolist())) == key
                diary[tuple(position.tolist())] = key
            return replace(super().forward(crowd, memory, noise), memory=crowd.position)

    diary, fresh, segment = {}, [], drifting(8, 3)
    segment.tracks.present[:2, 0] = segment.tracks.present[6:, 1] = False
    entropy(Diarist(), segment, batch_size=9)
    assert len(fresh) == len(diary) == 3 * 8


def test_the_seed_alone_decides_the_result(brief):
    model, segment = make_model(), brief.split("train")[1]
    table = entropy(model, segment)
    pd.testing.assert_frame_equal(table, entropy(model, segment, batch_size=30), atol=1e-6)
    assert not np.allclose(table["entropy"], entropy(model, segment, seed=1)["entropy"])


@pytest.mark.parametrize(
    ("batch_size", "calls", "largest"), [(4000, 1, 80), (35, 3, 30), (1, 8, 10)]
)
def test_members_are_batched_as_scenes(batch_size, calls, largest):
    model = Drifter()
    entropy(model, drifting(6), passes=2, batch_size=batch_size)
    assert len(model.seen) == 2 * 5 * calls
    assert max(map(len, model.seen)) == largest
    assert all(set(crowd.scene.bincount().tolist()) == {10} for crowd in model.seen)


def test_context_is_replayed_and_not_scored():
    segment, model = drifting(6, 3), Drifter()
    people = replace(segment.tracks.people, simulated=torch.tensor([True, False, True]))
    assert set(entropy(model, changed(segment, people=people))["id"]) == {50, 52}
    for frame, crowd in enumerate(model.seen):
        assert (crowd.position[1::3] == segment.tracks.position[frame, 1]).all()
        assert (crowd.velocity[1::3] == segment.tracks.velocity[frame, 1]).all()


def test_gaps_absences_and_empty_frames_are_neither_read_nor_scored():
    segment = drifting(20, 3)
    tracks = segment.tracks
    tracks.present[:2] = tracks.present[15:, 1] = tracks.present[5:, 2] = False
    tracks.measured[8:10, 0] = False
    table = entropy(Drifter(), segment)
    frames = ((table["t"] - 100) / STEP).groupby(table["id"]).agg(list).to_dict()
    assert frames == {50: [*range(3, 8), *range(10, 20)], 51: [*range(3, 15)]}
    tracks.position[~tracks.present], tracks.position[~tracks.measured] = torch.nan, 77
    pd.testing.assert_frame_equal(table, entropy(Drifter(), segment))


def test_a_periodic_seam_changes_nothing():
    segment, model = drifting(), Drifter()
    ring = necs.Site("ring", shapely.box(-6, -50, 6, 50), periodic="x")
    people, position = replace(segment.tracks.people, site=ring), ring.wrap(segment.tracks.position)
    table = entropy(model, changed(segment, people=people, position=position))
    pd.testing.assert_frame_equal(table, entropy(Drifter(), segment))
    assert max(crowd.position[:, 0].abs().max() for crowd in model.seen) <= 6


def test_what_the_data_cannot_show_is_refused():
    with pytest.raises(UnsupportedError, match="3 measured steps"):
        entropy(Drifter(), drifting(3))
    with pytest.raises(UnsupportedError, match="hides"):
        entropy(Drifter(), drifting(error=0 * ERROR))


@pytest.mark.parametrize(
    ("option", "value"),
    [("members", 9), ("members", 6), ("measurement_noise", 0), ("window", 0.9), ("passes", 0)],
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(necs.NecsError, match=f"{option}={value}"):
        entropy(Drifter(), drifting(6), **{option: value})


def test_a_simulator_that_cannot_run_says_so(data):
    with pytest.raises(DivergedError, match="step 1"):
        entropy(Drifter(keep=np.nan), drifting(6))
    with pytest.raises(necs.NecsError, match="takes steps of 1 s"):
        entropy(make_model(step=1.0), data.split("train")[0])
