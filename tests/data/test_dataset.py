import numpy as np
import pandas as pd
import pytest
import torch

import necs
from necs.crowd.rollout import loss_terms
from necs.files.settings import read_preset
from tests.builders import FIELD, ROOM, make_data, make_model, walkers

PAPER = read_preset("data", "platform")["selection"]


def minute(number, velocities):
    """People at constant velocities along x, for the first 20 s of a minute."""
    t = np.arange(21.0)
    return pd.concat(
        pd.DataFrame({"id": 1000 * number + i, "t": 60 * number + t, "x": v * t, "y": i / 2})
        for i, v in enumerate(velocities)
    )


def paper_data(*minutes):
    table = pd.concat(minute(number, people) for number, people in enumerate([*minutes, [0]]))
    return make_data(table, FIELD, step=1, segment_length=60, selection=PAPER)


def test_each_of_the_papers_filters_drops_its_own_case():
    data = paper_data(
        [-1] * 10,
        [-1] * 9,
        [-1] * 100,
        [-1] * 101,
        [-1] + [-0.1] * 9,
        [-1] * 7 + [0.1] * 3,
        [-1] * 6 + [0.1] * 4,
    )
    assert [segment.number for segment in data.split("all")] == [0, 2, 5]
    for rule in ("min_people", "max_people", "min_flow_speed", "min_flow_share"):
        assert f"1 dropped (data.selection.{rule})" in data.summary()["Segments"]


def test_only_those_who_advance_15_m_are_simulated():
    (segment,) = paper_data([-1] * 7 + [-0.8, -0.78, 0, 1]).split("all")  # seen for 19 s
    people = segment.tracks.people
    assert people.simulated.tolist() == [True] * 8 + [False] * 3
    assert torch.equal(people.has_goal, people.simulated)


def test_no_segment_left_names_the_filter():
    with pytest.raises(necs.NecsError, match=r"2 dropped \(data.selection.min_people\)"):
        paper_data([-1], [-1])


def test_splits_are_contiguous_and_do_not_overlap(data):
    times = [necs.replay(data.split(name)).table["t"] for name in ("train", "val", "test")]
    assert [(t.min(), t.max()) for t in times] == [(0.5, 79.5), (80, 89.5), (90, 99.5)]


def test_segments_hold_the_recording_with_its_own_ids_and_clock():
    table = walkers().assign(id=lambda rows: "p" + rows["id"].astype(str))
    table["t"] += 1.7e9
    replayed = necs.replay(make_data(table).split("all")).table
    both = replayed.merge(table, on=["id", "t"], validate="1:1")
    assert len(both) == len(replayed) == len(table) - table["id"].nunique()
    assert both["x_x"].to_numpy() == pytest.approx(both["x_y"].to_numpy(), abs=1e-5)


def test_the_destination_is_the_end_of_the_track_not_of_the_segment(data):
    segment, ends = data.split("all")[2], walkers().groupby("id")[["x", "y"]].last()
    assert segment.tracks.people.goal.numpy() == pytest.approx(ends.loc[segment.ids].to_numpy())


def test_an_empty_split_says_what_to_do():
    with pytest.raises(necs.NecsError, match=r"test split is empty.*segment_length"):
        make_data(segment_length=50).split("test")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shares": [0.8, 0.3, 0.1]}, "add up to 1"),
        ({"step": 0}, "data.step=0"),
        ({"step": 20}, "at least twice the step"),
        ({"selection": {"min_advance": 3}}, "need an exit_direction"),
        ({"stepp": 1}, "data.stepp is not an option"),
    ],
)
def test_bad_options_are_named(changes, message):
    with pytest.raises(necs.NecsError, match=message):
        make_data(**changes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("x = 100 * x", "are x and y in metres"),
        ("t = 25 * t", "finer than the 12.5 s"),
        ("y = y + 500", "only 0% of test walkers lies on the site"),
    ],
)
def test_wrong_units_are_named(change, message):
    with pytest.raises(necs.NecsError, match=message):
        make_data(walkers().eval(change))


def test_no_step_into_or_out_of_a_filled_gap_is_learned_from():
    tracks = make_data(walkers(1).query("t != 2")).split("all")[0].tracks
    assert tracks.learnable()[:7, 0].tolist() == [False, True, True, False, False, True, True]
    terms = loss_terms(make_model().float(), tracks, necs.Noise(0))
    assert len(terms["kl"]) == tracks.learnable().sum()


def test_recordings_train_together_without_meeting():
    runs = [necs.Recording(walkers(seed=seed), ROOM, f"run {seed}") for seed in (0, 1)]
    data = necs.Dataset.from_recording(runs, step=0.5, segment_length=10)
    assert [(s.source, s.start) for s in data.split("test")] == [("run 0", 90), ("run 1", 90)]
    assert len({segment.number for segment in data.split("all")}) == 20
    alone = make_data(walkers(seed=1)).split("test")[0]
    assert torch.equal(data.split("test")[1].tracks.position, alone.tracks.position)
    assert set(data.split("test")[1].ids) == {f"run 1:{person}" for person in alone.ids}
    scores = necs.evaluate({"again": necs.replay(data.split("test"))}, data.split("test"))
    assert scores.metrics()["again"]["ade_m"] == pytest.approx(0, abs=1e-5)


def test_recordings_too_short_to_split_go_to_one_split_each():
    runs = [necs.Recording(walkers(5, seed, duration=14), ROOM, str(seed)) for seed in range(4)]
    data = necs.Dataset.from_recording(runs, segment_length=20)
    assert [[s.source for s in data.split(name)] for name in ("val", "test")] == [["2"], ["3"]]


@pytest.mark.parametrize(("interval", "step"), [(0.04, 0.48), (1 / 30, 0.5), (0.4, 0.4), (2, 2)])
def test_the_default_step_is_whole_rows_and_every_split_is_filled(interval, step):
    table = walkers(interval=interval, duration=200).round({"t": 3})
    data = necs.Dataset.from_recording(necs.Recording(table, ROOM, "mine"))
    assert data.step == pytest.approx(step)
    assert min(len(data.split(name)) for name in ("train", "val", "test")) >= 1


def test_a_stray_time_makes_no_frames():
    stray = pd.DataFrame({"id": 999, "t": 1e7 + np.arange(4) / 2, "x": 5.0, "y": 5.0})
    data = make_data(pd.concat([walkers(), stray]))
    assert sum(len(segment.tracks) for segment in data.split("all")) <= 11 * 20


def test_a_heap_of_people_is_refused():
    table = walkers().assign(x=lambda rows: 1 + rows["x"] / 1000, y=1.0)
    heap = pd.concat(table.assign(id=table["id"] + 100 * copy) for copy in range(20))
    with pytest.raises(necs.NecsError, match="people on one square metre"):
        make_data(heap)


def run(name, duration):
    t = np.arange(0, duration + 0.1, 0.5)
    table = pd.DataFrame({"id": 1, "t": t, "x": 5 + 3 * np.sin(t / 3), "y": 5.0})
    return necs.Recording(table, ROOM, name)


def test_without_validation_files_the_end_of_train_validates():
    data = necs.Dataset.from_recording([run("a", 160), run("b", 70)], splits=["train", "test"])
    times = [necs.replay(data.split(name)).table["t"] for name in ("train", "val", "test")]
    assert [(t.min(), t.max()) for t in times] == [(0.5, 148), (148.5, 160), (0.5, 70)]


def test_of_many_short_runs_a_few_of_different_kinds_validate():
    runs = [run(f"{number:02}", 10 + number % 5) for number in range(17)]
    data = necs.Dataset.from_recording(runs, splits=["train"] * 16 + ["test"])
    assert [segment.source for segment in data.split("val")] == ["04", "12"]
    assert [len(data.split(name)) for name in ("train", "test")] == [14, 1]
