"""Intentions are learned from tracks, and every simulator can follow them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import torch

import necs
from necs.cli import main
from necs.data.dataset import subsets
from necs.forecasting.scores import share_colliding
from necs.training import intentions
from tests.builders import FIELD, SMALL, make_data, make_model, walkers

T = np.arange(20) * 0.4


def recording_of(tracks, site=FIELD):
    table = pd.concat(
        pd.DataFrame({"id": number, "t": T[: len(x)], "x": x, "y": y})
        for number, (x, y) in enumerate(tracks)
    )
    return necs.Recording(table, site, "test")


def paths_of(found):
    shape = found.table["sample"].nunique(), found.table["id"].nunique(), -1, 2
    return found.table.sort_values(["sample", "id", "t"])[["x", "y"]].to_numpy().reshape(shape)


class Obedient(necs.Simulator):
    """A user's own, which remembers how many steps it has seen."""

    memory_size, fixed_step = 1, 0.25

    def forward(self, crowd, memory, noise):
        self.most = memory.max().item()
        velocity = crowd.pace[:, None] * crowd.desired_direction()
        return necs.Move(crowd.position + crowd.step * velocity, velocity, memory + 1)


@pytest.mark.parametrize("name", ["pretrained", "power_law", "orca", "social_force", "own"])
def test_every_simulator_takes_a_lone_walker_along_the_same_intentions(name):
    lone, simulator = recording_of([(1.3 * T, 0 * T)]), Obedient()
    simulator = simulator if name == "own" else necs.load_simulator(name)
    found, plain = (
        necs.forecast(x, lone, at=2.8, pick="representative")
        for x in (simulator, necs.load_simulator("straight"))
    )
    assert np.abs(paths_of(found) - paths_of(plain)).mean() < 0.05
    assert np.ptp(paths_of(found)[:, 0, -1], axis=0).min() > 0.8
    assert found.metrics["constant_velocity"]["min_ade_m"] == pytest.approx(0, abs=1e-6)
    assert ("no intentions of its own" in "".join(found.warnings)) == (name != "pretrained")


def test_a_simulator_that_cannot_be_steered_is_pointed_out():
    class Deaf(necs.Simulator):
        def forward(self, crowd, memory, noise):
            return necs.Move(crowd.position + crowd.step * crowd.velocity, crowd.velocity, memory)

    for simulator, warned in ((Deaf(), True), (Obedient(), False)):
        found = necs.forecast(simulator, recording_of([(T, T)]), at=2.8, samples=1)
        assert ("no notice of a declared pace" in "".join(found.warnings)) == warned


def test_the_past_warms_the_memory_up_at_the_simulators_own_step():
    necs.forecast(own := Obedient(), recording_of([(1.3 * T, 0 * T)]), at=2.8, samples=1)
    assert own.most + 1 == int(2.8 / 0.25) + np.ceil(4.8 / 0.25)


@pytest.mark.parametrize("pick", ["fair", "representative"])
def test_bodies_stay_apart_between_the_steps_even_if_the_simulator_is_blind(pick):
    lanes = np.arange(6) * 0.45
    head_on = [(side * (1.3 * T[:8] - 6), 0 * T[:8] + y) for y in lanes for side in (1, -1)]
    found = necs.forecast(necs.load_simulator("straight"), recording_of(head_on), at=2.8, pick=pick)
    assert share_colliding(paths_of(found)) == 0
    assert (np.sign(paths_of(found)[:, :, -1, 0]) == [1, -1] * 6).mean() > 0.7  # and they pass


@pytest.mark.parametrize("samples", [1, 5, 25])
def test_any_number_of_representative_samples_differ_and_begin_with_the_best_guess(samples):
    simulator, lone = necs.load_simulator("straight"), recording_of([(1.3 * T, 0 * T)])
    found, all_20 = (
        paths_of(necs.forecast(simulator, lone, at=2.8, pick="representative", samples=x))[:, 0]
        for x in (samples, 20)
    )
    assert len(np.unique(found[:, -1], axis=0)) == samples
    assert found[0] == pytest.approx(all_20[0], abs=1e-3)


@pytest.mark.slow
def test_intentions_learn_a_fork_in_the_way_and_travel_with_their_model(tmp_path, monkeypatch):
    """People slow down before they turn, three in four of them to the left or the right."""
    random, t, tracks = np.random.default_rng(0), np.arange(24) * 0.4, []
    for number in range(700):
        turn = random.choice([0, 1, -1], p=[0.25, 0.375, 0.375]) * (t > 3)
        speed = 1.4 - 0.2 * t.clip(max=3)
        x, y = (0.4 * np.cumsum(speed * f(turn)) for f in (np.cos, np.sin))
        rows = {
            "id": number,
            "t": t + 9.6 * (number // 10),
            "x": x,
            "y": y + 18 * (number % 10) - 85,
        }
        tracks.append(pd.DataFrame(rows))
    data = make_data(pd.concat(tracks), FIELD, step=0.4, segment_length=96)
    monkeypatch.setattr("necs.training.run.planned_steps", lambda *_: 800)
    model = necs.build_model("necs", data, **SMALL)
    necs.train(model, data, out=tmp_path, max_steps=1, validations=1, progress_bar=False)
    new = necs.Recording(tracks[0].assign(y=lambda x: x["y"] + 85), FIELD, "new")
    lender, plain = necs.load_simulator(tmp_path), necs.load_simulator("straight")
    aside = paths_of(necs.forecast(plain, new, at=2.8, samples=400, intentions=lender))[:, 0, -1, 1]
    shares = [(aside < -2).mean(), (abs(aside) < 1).mean(), (aside > 2).mean()]
    assert shares == pytest.approx([0.375, 0.25, 0.375], abs=0.15)
    borrowed = paths_of(necs.forecast(plain, new, at=2.8, samples=400))[:, 0, -1, 1]
    assert (abs(borrowed) > 2).mean() < 0.3


def test_few_steps_or_few_tracks_learn_no_intentions(data):
    assert intentions.planned_steps(20, None) < 500 < intentions.planned_steps(1000, 60) < 1000
    assert intentions.learn_intentions(subsets(data, "train"), 5000, seed=0) is None
    with pytest.raises(necs.NecsError, match="has learned none"):
        necs.forecast(Obedient(), recording_of([(T, T)]), intentions=make_model())


@pytest.fixture(scope="module")
def corridor():
    """People enter a walled corridor at 1.3 m/s, one every two seconds, and leave after 30 s."""
    site = necs.Site(
        "corridor", shapely.box(0, 0, 40, 4), exits=[shapely.LineString([(39, 0), (39, 4)])]
    )
    age, random = np.arange(60) / 2, np.random.default_rng(0)
    tracks = (
        pd.DataFrame({"id": n, "t": 2 * n + age, "x": 0.3 + 1.3 * age, "y": random.uniform(1, 3)})
        for n in range(150)
    )
    return necs.Recording(pd.concat(tracks), site, "corridor")


def test_in_a_long_forecast_people_leave_and_newcomers_fill_their_place(corridor, tmp_path):
    data = necs.Dataset.from_recording(corridor)
    demand, simulator = (
        necs.estimate_demand(data, steady=True).scenario,
        necs.load_simulator("straight"),
    )
    alone, filled = (
        necs.forecast(simulator, corridor, at=260, horizon=40, samples=10, demand=x)
        for x in (None, demand)
    )
    at_the_end = [len(x.table.query("t == 280")) / 10 for x in (alone, filled)]
    assert at_the_end == pytest.approx([5, 15], abs=3)
    assert shapely.intersects_xy(corridor.site.walkable, filled.table[["x", "y"]].to_numpy()).all()
    assert "no newcomers" in "".join(alone.warnings)
    errors = [x.metrics["density"]["error_per_m2"] for x in (filled, alone)]
    assert errors[0] < errors[1]
    necs.write_forecast(filled, tmp_path)
    assert {x.stem for x in tmp_path.glob("figures/*.png")} == {"fans", "errors", "density"}


def test_a_forecast_of_the_default_length_has_every_row(corridor):
    found = necs.forecast(necs.load_simulator("straight"), corridor, at=260, step=1, samples=4)
    assert set(found.table.groupby("id").size()) == {4 * 12}


def test_a_model_is_not_quietly_scored_on_its_training_data():
    (model := necs.load_simulator("pretrained")).trained_spans = {"test": (0, 5)}
    found = necs.forecast(model, recording_of([(T, T)]), every=2, samples=1)
    assert "holds 3 of these 4 origins" in found.warnings[0]


def test_it_draws_nothing_from_the_users_generator_and_follows_its_seed():
    simulator, lone, before = (
        necs.load_simulator("pretrained"),
        recording_of([(T, T)]),
        torch.get_rng_state(),
    )
    same, again, other = (necs.forecast(simulator, lone, at=4, seed=x).table for x in (1, 1, 2))
    assert same.equals(again)
    assert not same.equals(other)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("at=999", "nobody is seen at 999 s"),
        ("at=soon", "at=soon is not valid"),
        ("observed=1", "observed=1 is not valid"),
        ("pick=best", "pick=best is not valid"),
        ("samples=100000", "give every= or at="),
        ("simulator=null", "simulator= is missing"),
        ("intentions=orca", "has learned none"),
    ],
)
def test_mistakes_are_explained(option, message, tmp_path, capsys):
    walkers().to_csv(file := tmp_path / "tracks.csv", index=False)
    data = ["data=file", f"data.path={file}", f"out={tmp_path / 'out'}"]
    assert main(["forecast", "simulator=straight", *data, option]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_one_command_trains_the_folds_and_one_prints_their_table(
    recordings, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    data = ["data=eth_ucy", f"data.path={recordings / 'forecasting'}"]
    tiny = [
        "model.width=8",
        "trainer.max_steps=1",
        "trainer.validations=1",
        "data.segment_length=8",
    ]
    assert main(["train", "-m", *data, "data.fold=hotel,univ", *tiny, "out=folds"]) == 0
    brief = ["pick=representative", "every=40", "samples=10"]
    assert main(["forecast", "simulator=folds", *data, *brief, "out=table"]) == 0
    printed = capsys.readouterr().out
    assert "has seen their future" not in printed
    assert "The mean lacks eth, zara1 and zara2" in printed
    assert printed.count("ADE / FDE, best for each person") == 3
    found = json.loads(Path("table/metrics.json").read_text())
    each = [found[x]["representative"]["min_ade_m"] for x in ("hotel", "univ", "mean")]
    assert each[2] == pytest.approx(np.mean(each[:2]))
    assert set(pd.read_csv("table/univ/forecasts.csv")["recording"]) == {
        "students001",
        "students003",
    }
