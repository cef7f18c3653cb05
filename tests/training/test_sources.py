"""Training one model on several sources."""

import json
from collections import Counter
from dataclasses import replace

import pandas as pd
import pytest
import yaml

import necs
from necs.cli import main
from necs.data.dataset import subsets
from necs.training.batches import Batches
from tests.builders import QUICK, QUICK_ENERGY, ROOM, SMALL, advance, make_crowd, make_model
from tests.training.test_run import at_step, same_weights

NO_ROLLOUTS = {"free_rollouts": {"weight": 0}}
RECIPES = {
    "necs": QUICK | NO_ROLLOUTS,
    "necs_energy": QUICK_ENERGY | NO_ROLLOUTS | {"inversion": {"rounds": 1, "steps": 100}},
}


def train(data, out, name="necs", **trainer):
    model = necs.build_model(name, data, **SMALL, training=RECIPES[name])
    options = {"max_steps": 4, "validations": 1, "progress_bar": False} | trainer
    return model, necs.train(model, data, out=out, **options)


@pytest.fixture(scope="module")
def trained(both, tmp_path_factory):
    return train(both, tmp_path_factory.mktemp("run"))


def test_each_source_keeps_its_site_and_unit_at_one_step(both):
    room, square = (x.segments[0].tracks for x in subsets(both, "train"))
    assert (room.people.site, room.people.source, room.people.groups_declared) == (
        ROOM,
        "room",
        True,
    )
    assert (square.people.site.walled, square.people.source) == (False, "square")
    assert room.people.step == square.people.step == 0.5
    assert 0.4 < square.mean_speed.mean() / room.mean_speed.mean() < 0.6
    assert len({segment.number for segment in both.split("all")}) == len(both.split("all"))


def test_entries_of_one_name_share_its_weight_and_vector(two_sources):
    again = two_sources["sources"]["room"] | {"name": "room", "split": "train", "since": 20}
    sources = two_sources["sources"] | {"again": again}
    data = necs.load_data("several", **two_sources | {"sources": sources})
    parts = subsets(data, "train")
    assert [x.weight for x in parts] == [0.125, 0.75, 0.125]
    assert parts[2].segments[0].start == 20
    assert necs.build_model("necs", data, **SMALL).settings.sources == ("room", "square")


def test_batches_follow_the_weights(both):
    batches = Batches(subsets(both, "train"), make_model().recipe, necs.Noise(0))
    crowds = [draw.scenes[0].people for step in range(400) for draw in batches.draw(step)]
    assert Counter(crowd.site == ROOM for crowd in crowds)[True] == pytest.approx(100, abs=3)


@pytest.mark.parametrize("name", RECIPES)
def test_a_crowd_gets_its_own_vector_a_named_one_or_the_neutral_one(name, both, tmp_path):
    train(both, tmp_path, name)

    def moved(source, **changes):
        model = necs.load_simulator(tmp_path, **changes).double()
        return advance(model, replace(make_crowd(), source=source)).position.tolist()

    assert moved("room") != moved("square") != moved(None) != moved("room")
    assert moved("elsewhere") == moved(None)
    model = necs.load_simulator(tmp_path, source="room").double()
    assert advance(model, make_crowd()).position.tolist() == moved("room")
    model = necs.load_simulator(tmp_path, source="neutral").double()
    assert advance(model, replace(make_crowd(), source="room")).position.tolist() == moved(None)
    with pytest.raises(necs.NecsError, match="choose from room, square, neutral"):
        necs.load_simulator(tmp_path, source="hall")


def test_validation_is_reported_for_each_source(trained, both, tmp_path):
    model, history = trained
    last = history.iloc[-1]
    for name in ("loss", "rollout_error"):
        each = last[[f"val/{name}/room", f"val/{name}/square"]]
        assert each.nunique() == 2
        assert last[f"val/{name}"] == pytest.approx(each.mean())
    necs.write_training_report(model, both, history, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(
        x in page for x in ("Validation by source", "Scoreboard: room", "Scoreboard: square")
    )


def test_a_model_of_several_sites_knows_no_place(trained):
    model = trained[0]
    assert not model.provenance.knows_places
    assert model.site.walled  # or it would not see the walls that it has learned from
    assert model.experience.spots.tolist() == [[0, 0, 1, 0, 10, 0, 1]]


def test_a_run_on_several_sources_resumes_exactly(
    trained, both, two_sources, tmp_path, monkeypatch
):
    def kill(learner):
        raise InterruptedError

    with monkeypatch.context() as patch:
        at_step(patch, 2, kill)
        with pytest.raises(InterruptedError):
            train(both, tmp_path, checkpoint_interval=1e-9)
    at_step(monkeypatch, 1, kill)
    resumed, history = train(both, tmp_path)
    assert same_weights(resumed, trained[0])
    pd.testing.assert_frame_equal(*(x.drop(columns="seconds") for x in (history, trained[1])))
    sources = two_sources["sources"] | {"square": two_sources["sources"]["square"] | {"weight": 2}}
    with pytest.raises(necs.NecsError, match="differs in data"):
        train(necs.load_data("several", **two_sources | {"sources": sources}), tmp_path)


def test_commands_take_one_site_at_a_time(two_sources, tmp_path, capsys):
    (tmp_path / "data").mkdir()
    preset = {"defaults": ["several", "_self_"]} | two_sources
    (tmp_path / "data/mine.yaml").write_text(yaml.safe_dump(preset))
    command = ["simulate", f"--config-dir={tmp_path}", "data=mine", "simulator=straight"]
    assert main([*command, f"out={tmp_path / 'a'}"]) != 0
    assert "with data.only=" in capsys.readouterr().err
    assert main([*command, "data.only=square", f"out={tmp_path / 'b'}"]) == 0
    (used,) = [x for x in capsys.readouterr().out.splitlines() if x.startswith("Data square")]
    assert main(["inspect", *command[1:3], "data.only=square", f"out={tmp_path / 'c'}"]) == 0
    found = json.loads((tmp_path / "c/summary.json").read_text())["training"]
    for split in ("train", "val", "test"):
        assert f"{found[f'Split {split}'].split()[0]} {split}" in used
    short = ["data.only=room", "data.step=0.1", "data.sources.room.segment_length=0.5"]
    assert main(["convert", *command[1:3], *short, f"out={tmp_path / 'd'}"]) == 0


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"path": "gone.csv"}, r"in data\.sources\.hall: .*gone\.csv does not exist"),
        ({"path": "room.csv", "step": 1}, "all sources have one step"),
        ({"path": "room.csv", "colour": 1}, r"in data\.sources\.hall: data\.colour is not an"),
        ({"path": "room.csv", "weight": 0}, r"data\.sources\.hall\.weight=0 is not valid"),
        ({"path": "room.csv", "site": 3}, "name a site or its file"),
        ({"path": "room.csv", "since": 99}, "the tracks last from 0.0 to 39.5 s"),
    ],
)
def test_a_bad_entry_is_named(two_sources, entry, message):
    with pytest.raises(necs.NecsError, match=message):
        necs.load_data("several", **two_sources | {"sources": {"hall": entry}})


def test_models_that_need_one_site_are_refused(both, tmp_path):
    with pytest.raises(necs.NecsError, match="ties a model to one site"):
        necs.build_model("paper", both)
    with pytest.raises(necs.NecsError, match="calibrated on one source"):
        necs.train(necs.build_model("power_law", both), both, out=tmp_path)


def test_the_shipped_data_leaves_whole_runs_out_and_lies_within_its_walls(recordings, warnings):
    only = ["uo-180-180-070", "uo-145-180-180", "door"]
    data = necs.load_data("lyon_juelich", path=recordings, only=only)
    assert [x.segments[0].source for x in subsets(data, "val")] == ["uo-145-180-180", "00_01a"]
    assert all(x.segments[0].tracks.people.site.walled for x in subsets(data, "train"))
    assert "off the floor" not in warnings()
