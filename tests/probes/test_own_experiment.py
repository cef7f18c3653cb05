"""Any arrangement on a lab's stage, and its coverage from a condition on a pair."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import necs
from necs.models.experience import Experience
from tests.builders import FIELD, make_data

PAIR = [[(0, 0), (2, 0.1)]]
OVERTAKING = [(1.3, 0), (0.6, 0)]


def lab(name, **options):
    return necs.Lab(necs.load_simulator(name), **options)


@settings(max_examples=10)
@given(seed=st.integers(0, 99), trials=st.integers(1, 3), people=st.integers(1, 4))
def test_people_who_ignore_each_other_walk_on_as_they_began(seed, trials, people):
    random = np.random.default_rng(seed)
    start, velocity = (random.uniform(-x, x, (trials, people, 2)) for x in (3, 1.5))
    start[0, 1:2] = np.nan
    tracks = lab("straight", seed=seed, step=0.5).stage(start, velocity, duration=2)
    expected = start[:, None] + np.arange(0, 2.1, 0.5)[:, None, None] * velocity[:, None]
    np.testing.assert_allclose(tracks, expected, atol=1e-3)


def test_a_person_heads_for_their_goal_at_their_pace():
    tracks = lab("straight").stage([[(0, 0)]], (0, 0), goal=(6, 8), pace=0.5, duration=2)
    assert tracks[0, -1, 0] == pytest.approx([0.6, 0.8], abs=1e-3)


def test_the_scripted_keep_to_their_script_and_the_free_react():
    def circling(time):
        return 0.6 * math.cos(time / 4), 0.6 * math.sin(time / 4)

    own = lab("power_law", step=0.1)
    tracks = own.stage(PAIR, OVERTAKING, duration=4, scripted=[1], script=circling)[0]
    end = 2 + 2.4 * math.sin(1), 0.1 + 2.4 * (1 - math.cos(1))
    assert tracks[-1, 1] == pytest.approx(end, abs=1e-3)
    free, blind = (own.stage(PAIR, OVERTAKING, duration=6, blind=x)[0] for x in (False, True))
    assert np.linalg.norm(free[:, 0] - free[:, 1], axis=1).min() > 0.39  # two bodies
    assert free[-1, 1, 1] > 0.15
    assert blind[-1] == pytest.approx(np.array([(7.8, 0), (5.6, 0.1)]), abs=1e-3)


def test_companions_draw_together_and_strangers_do_not():
    def apart(group):
        tracks = lab("groups").stage([[(0, 0), (0, 2.5)]], (1.2, 0), group=group, duration=5)
        return abs(np.diff(tracks[0, -1, :, 1]).item())

    assert apart([4, 4]) < apart(-1) - 0.5


def test_the_stage_turns_with_its_place_and_needs_room(data):
    model = necs.load_simulator("straight")
    model.site = necs.Site("corridor", shapely.box(-1, -50, 1, 50))
    northward = torch.tensor([[0, 0, 0, 1, 0, 40, 1.0]])
    model.experience = replace(Experience.of(data.split("all")[:1]), spots=northward)
    tracks = necs.Lab(model).stage([[(0, 0)]] * 2, [[(1, 0)], [(0, 1)]], duration=3)
    assert tracks[0, -1, 0] == pytest.approx([3, 0], abs=1e-3)
    assert np.isnan(tracks[1]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"position": PAIR[0]}, r"position must be \[trials, people, 2\], not \[2, 2\]"),
        ({"position": [[(0, 0), (1,)]]}, "position must be an array of numbers"),
        ({"velocity": [(1, 0)] * 3}, r"velocity must be \[2, 2\], or \[1, 2, 2\]"),
        ({"velocity": math.nan}, "needs a finite velocity"),
        ({"scripted": [2]}, "from 0 to 1"),
        ({"script": lambda time: (1, 0)}, "a script needs people"),
        ({"scripted": [1], "script": lambda time: (1, 0, 0)}, r"script\(t\) must be"),
        ({"pace": -1}, "pace must not be negative"),
        ({"duration": -1}, "duration=-1 is not valid"),
    ],
)
def test_mistakes_in_an_arrangement_are_explained(changes, message):
    with pytest.raises(necs.NecsError, match=message):
        lab("straight").stage(**{"position": PAIR, "velocity": OVERTAKING, "duration": 1} | changes)


@pytest.fixture(scope="module")
def overtaken():
    """The experience of 300 walkers who catch up with somebody, and the offsets at the start."""
    random, times = np.random.default_rng(0), np.arange(5) / 2
    offset, rows = random.uniform([1.8, -2], [3, 2], (300, 2)), []
    for number, (ahead, left) in enumerate(offset):
        x, y = 10 * (number % 18) - 90, 10 * (number // 18) - 90
        rows += [(2 * number, t, x + 1.4 * t, y) for t in times]
        rows += [(2 * number + 1, t, x + ahead + 0.5 * t, y + left) for t in times]
    data = make_data(pd.DataFrame(rows, columns=["id", "t", "x", "y"]), FIELD, segment_length=2.5)
    return Experience.of(data.split("all")), offset


def test_coverage_counts_the_pairs_that_meet_a_condition(overtaken):
    seen, offset = overtaken

    def slower_ahead(pairs, point):
        beside = pairs["left"].abs() < point["within"]
        return beside & (pairs["ahead"] > 0) & (pairs["other_vx"] < pairs["speed"] - 0.5)

    points = pd.DataFrame({"within": [0.5, 1, 5]})
    counted = necs.pair_coverage(slower_ahead)(seen, points)
    steps = seen.by_speed["strangers"].sum().item() / (2 * len(offset))  # of each person
    exact = [steps * (abs(offset[:, 1]) < x).sum() for x in points["within"]]
    assert counted == pytest.approx(exact, rel=0.25)
    oncoming = necs.pair_coverage(lambda pairs, point: pairs["other_vx"] < 0)
    assert oncoming(seen, points).tolist() == [0, 0, 0]
    with pytest.raises(necs.NecsError, match="True or False for each"):
        necs.pair_coverage(lambda pairs, point: pairs["ahead"])(seen, points)


def test_a_far_goal_needs_room_only_for_what_is_walked():
    tracks = lab("straight").stage([[(0, 0)]], (0, 0), goal=(0, 5000), duration=2)
    assert tracks[0, -1, 0] == pytest.approx([0, 2.6], abs=1e-3)
