import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics.cluster import pair_confusion_matrix

from group_detection import detection_score, leave_one_scene_out
from necs import Recording, Site
from necs.errors import NecsError, UnsupportedError
from necs.stats.group_detection import compute_pairwise_f1, detect_groups
from tests.builders import FIELD

# x, y and velocity along x of: a couple, a triple, an overtaker, and somebody oncoming.
STREET = [
    *[(0, y, 1.2) for y in (0, 0.7)],
    *[(0, y, 1.0) for y in (5, 5.8, 6.6)],
    (-3, -0.6, 1.8),
    (12, 4.4, -1.0),
]


def walkers(starts=STREET, interval=0.4, duration=12):
    random = np.random.default_rng(0)
    t = np.arange(0, duration, interval)
    table = pd.concat(
        pd.DataFrame({"id": person, "t": t, "x": x + v * t, "y": float(y)})
        for person, (x, y, v) in enumerate(starts)
    )
    table[["x", "y"]] += random.normal(0, 0.03, (len(table), 2))
    return table


def detect(table, site=FIELD, **options):
    labels = detect_groups(Recording(table, site, "test"), **options)
    return sorted(ids.tolist() for _, ids in labels.query("group >= 0").groupby("group")["id"])


@pytest.mark.parametrize("interval", [0.04, 0.1, 0.4, 0.8, 2.0])
def test_companions_are_found_at_any_sampling_interval(interval):
    assert detect(walkers(interval=interval)) == [[0, 1], [2, 3, 4]]


def test_companions_are_found_across_a_seam():
    site = Site("torus", shapely.box(0, 0.25, 15, 10), periodic="xy")
    table = walkers()
    table[["x", "y"]] = site.wrap(table[["x", "y"]].to_numpy())
    assert detect(table, site) == [[0, 1], [2, 3, 4]]


def test_people_of_different_scenes_or_times_are_no_companions():
    table = walkers(STREET[:2])
    assert detect(table.assign(segment=0, sample=table["id"])) == []
    assert detect(table.assign(t=table["t"] + 20 * table["id"])) == []


def test_a_brief_encounter_makes_no_group():
    table = walkers(STREET[:2])
    assert detect(table.assign(y=table["y"] + table["id"] * (table["t"] - 3).clip(lower=0))) == []


def test_what_cannot_be_told_is_refused():
    with pytest.raises(UnsupportedError, match="too crowded"):
        detect(walkers([(0.6 * x, 0.6 * y, 0.5) for x in range(5) for y in range(5)]))
    with pytest.raises(UnsupportedError, match="in view for"):
        detect(walkers(duration=1))
    with pytest.raises(NecsError, match="at most 1"):
        detect(walkers(), min_share=60)
    alone = pd.DataFrame({"id": [0, 1], "group": -1})
    with pytest.raises(UnsupportedError, match="no pair"):
        compute_pairwise_f1(alone, alone)


@given(st.integers(0, 1000))
def test_the_score_agrees_with_scikit_learn(seed):
    groups, people = np.random.default_rng(seed).integers(-1, 4, (2, 30)), np.arange(30)
    scene = people % 2
    detected, labelled = (
        pd.DataFrame({"segment": scene, "id": people // 2, "group": group}) for group in groups
    )
    found, known = np.where(groups < 0, -1 - people, 2 * groups + scene)
    (_, false), (missed, true) = pair_confusion_matrix(known, found) // 2
    score = compute_pairwise_f1(detected, labelled)
    assert (score.true_pairs, score.false_pairs, score.missed_pairs) == (true, false, missed)
    assert score.f1 == pytest.approx(2 * true / (2 * true + false + missed))


def test_a_scene_has_no_say_in_the_setting_that_it_is_scored_with():
    scores = pd.DataFrame(
        {"odd": [0.1, 1.0], "plain": [0.9, 0.7], "usual": [0.8, 0.6]},
        index=pd.Index([1.0, 2.0], name="max_distance"),
    )
    result = leave_one_scene_out(scores)
    assert result["max_distance"].tolist() == [1.0, 2.0, 2.0]
    assert result["held_out_f1"].tolist() == [0.1, 0.7, 0.6]


SPLIT = pytest.mark.xfail(
    reason="F1 is 0.72: groups of four to six come out in parts", raises=AssertionError, strict=True
)


@pytest.mark.parametrize("scene", ["zara02", pytest.param("seq_eth", marks=SPLIT)])
def test_groups_match_the_labels_of_held_out_scenes(recordings, scene):
    assert detection_score(recordings / "eth-ucy", scene).f1 >= 0.8
