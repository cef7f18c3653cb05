from functools import partial

import pytest
import torch

import necs
from necs.files.settings import read_preset
from necs.training.batches import draw_batch
from necs.training.settings import Budget, TrainerSettings, learning_rate, rollout_steps
from tests.builders import make_data, make_model, walkers

PAPER, DEFAULT = make_model("paper").recipe, make_model().recipe


def trainer(**changes):
    return TrainerSettings.parse(read_preset("trainer", "cpu") | changes, "trainer")


def test_the_papers_curriculum():
    epochs = [0, 49, 50, 99, 100, 199, 200, 225, 299, 300, 339]
    lengths = [rollout_steps(PAPER, epoch / 340) for epoch in epochs]
    assert lengths == [1, 1, 2, 2, 3, 4, 5, 6, 8, 9, 9]
    assert learning_rate(PAPER, 0, 0) == learning_rate(PAPER, 999, 1) == 1e-4


def test_the_rate_warms_up_and_decays():
    rates = [learning_rate(DEFAULT, *at) for at in ((2, 0), (500, 0.5), (999, 1))]
    assert rates == pytest.approx([share * DEFAULT.learning_rate for share in (0.1, 0.5, 0)])


def test_the_nearer_limit_sets_the_progress():
    budget = Budget(steps=100, seconds=100)
    assert [budget.progress(*at) for at in ((1, 4), (50, 20), (10, 100), (120, 0))] == [
        0.01,
        0.5,
        1,
        1,
    ]


def test_a_length_of_the_users_lifts_the_recipes_time_limit():
    def plan(**changes):
        budget = Budget.plan(
            DEFAULT.epochs, DEFAULT.time_limit, trainer(**changes), steps_per_epoch=10
        )
        return budget.steps, budget.seconds

    assert plan() == (10 * DEFAULT.epochs, DEFAULT.time_limit)
    assert plan(max_time=5) == (10 * DEFAULT.epochs, 5)
    assert plan(max_epochs=7) == plan(max_epochs=9, max_steps=70) == (70, None)


@pytest.mark.parametrize("text", [90, "90", "90s", "1.5m", "00:01:30", "00:00:01:30"])
def test_ways_to_write_a_time(text):
    assert trainer(max_time=text).max_time == 90


@pytest.mark.parametrize("text", ["1:30", "soon", 0])
def test_unclear_times_are_refused(text):
    with pytest.raises(necs.NecsError, match=r"trainer\.max_time"):
        trainer(max_time=text)


def test_an_epoch_of_the_paper_visits_each_segment_once(data):
    segments = data.split("train")
    draw = partial(draw_batch, segments, PAPER.model_copy(update={"batch_size": 3}), necs.Noise(0))
    drawn = [scene for step in range(-(-len(segments) // 3)) for scene in draw(step).scenes]
    assert sorted(map(id, drawn)) == sorted(id(segment.tracks) for segment in segments)
    for feedback in (0, 1):
        tracks, teacher_forced = draw(0).cut(4, feedback)
        assert len(tracks) == 5
        assert torch.equal(teacher_forced, torch.full_like(teacher_forced, not feedback))


def test_the_default_model_sees_the_start_of_a_run_half_as_often_as_its_middle():
    segment = make_data(walkers(100, duration=200), segment_length=60).split("train")[:1]
    whole, seen = segment[0].tracks, torch.zeros(len(segment[0].tracks))
    places = [x[y].sum() for x, y in zip(whole.position, whole.present, strict=True)]
    recipe = DEFAULT.model_copy(update={"batch_size": 1})
    for step in range(300):
        tracks = draw_batch(segment, recipe, necs.Noise(0), step).cut(20, 0)[0]
        first = places.index(tracks.position[0][tracks.present[0]].sum())
        seen[first : first + 20] += 1
    # Windows that had to lie within the segment would give a twentieth.
    assert seen[0] / seen[30:-30].mean() == pytest.approx(0.55, abs=0.2)
