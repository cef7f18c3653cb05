"""Training that starts from a learned model."""

from dataclasses import replace
from pathlib import Path

import pytest
import shapely
import torch
import yaml

import necs
from necs import adapt_model
from necs.cli import main
from necs.store.catalogue import config_of, model_from_config
from necs.training import building
from tests.builders import ROOM, advance, make_crowd, make_data, make_model, walkers
from tests.training.test_run import at_step, same_weights
from tests.training.test_sources import RECIPES

HALL = necs.Site("hall", shapely.box(-1, -1, 25, 12), ROOM.exits)


def learned(name="necs", **changes):
    model = make_model(name, **changes).float()
    model.trained_on, model.trained_spans = "earlier", {"earlier": (0.0, 9.0)}
    for values in units(model):
        values.copy_(0.1 + 0.1 * torch.rand(values.shape, generator=torch.manual_seed(0)))
    return model


def units(model):
    return [x for key, x in model.named_buffers() if key.endswith(("unit", "pace.network.output"))]


def few(site):
    return make_data(walkers(12, duration=30), site)


def walks_alike(a, b, site, source=None):
    crowd = replace(make_crowd(site=site), source=source).to("cpu", torch.float32)
    return torch.allclose(*(advance(x.eval(), crowd).position for x in (a, b)), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "site", "changes"),
    [
        ({}, ROOM, {}),
        ({}, necs.Site("room without its pillar", ROOM.walkable.envelope), {}),
        ({"position_inputs": False}, HALL, {"position_inputs": True}),
        ({"position_inputs": False, "sources": ["a", "b"]}, HALL, {}),
    ],
)
def test_a_model_starts_by_walking_as_the_initial_one(options, site, changes):
    initial = learned(**options)
    model = adapt_model(initial, few(site), seed=5, **changes)
    assert walks_alike(initial, model, site)
    assert not walks_alike(initial, model_from_config(config_of(model), site, 0.5, seed=5), site)


def test_places_are_forgotten_on_a_new_site():
    initial = learned()
    model, placeless = (adapt_model(initial, few(HALL), position_inputs=x) for x in (True, False))
    assert walks_alike(model, placeless, HALL)
    assert not walks_alike(initial, placeless, ROOM)
    assert model.places.centre.tolist() == [12, 5.5]
    assert model.places.network[0].weight.any()  # or it could never learn the new ones


def test_a_new_source_starts_neutral_and_a_known_one_keeps_its_vector(both):
    initial = learned(position_inputs=False, sources=["street", "room"])
    model = adapt_model(initial, both)
    assert model.settings.sources == ("street", "room", "square")
    assert walks_alike(initial, model, ROOM, "room")
    assert not model.habits[2].any()
    single = learned(position_inputs=False)
    assert walks_alike(single, adapt_model(single, both), ROOM, "room")


@pytest.mark.parametrize(("least", "kept"), [(100, True), (5, False)])
def test_few_tracks_leave_the_force_as_it_was(least, kept, tmp_path, monkeypatch, warnings):
    monkeypatch.setattr("necs.models.learned.transfer._FEW_TRACKS", least)
    initial, data = learned(training=RECIPES["necs"]), few(ROOM)
    model = adapt_model(initial, data)
    necs.train(model, data, out=tmp_path, max_steps=2, validations=1, progress_bar=False)
    assert same_weights(model.force, initial.force) == kept
    assert not same_weights(model.drive, initial.drive)
    assert ("the force between people stays" in warnings()) == kept


def test_the_recipe_is_gentler_unless_it_is_given():
    settings = adapt_model(learned(), few(ROOM)).settings
    assert (settings.loss.anneal, settings.training.learning_rate) == (0, 2e-3)
    changed = adapt_model(learned(), few(ROOM), training={"learning_rate": 0.1})
    assert changed.recipe.learning_rate == 0.1


def test_another_step_keeps_the_weights_and_the_unit(monkeypatch):
    initial = learned(step=0.4)
    assert same_weights(model := adapt_model(initial, few(ROOM)), initial)
    assert model.step == 0.5
    monkeypatch.setattr(building, "_PLENTY", 5)
    assert adapt_model(initial, few(ROOM)).unit == initial.unit


@pytest.mark.parametrize("name", RECIPES)
def test_a_run_resumes_and_remembers_where_it_began(name, tmp_path, monkeypatch):
    initial, data = learned(name, training=RECIPES[name]), few(HALL)
    initial.experience = necs.Experience.of(few(ROOM).split("train"))

    def tune(out, start=initial):
        model = adapt_model(start, data)
        options = {"max_steps": 2, "validations": 2, "progress_bar": False}
        necs.train(model, data, out=tmp_path / out, **options)
        return model

    whole = tune("whole")
    with monkeypatch.context() as patch:
        at_step(patch, 1, lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            tune("parts")
    assert same_weights(tune("parts"), whole)
    saved = necs.load_simulator(tmp_path / "parts")
    assert saved.trained_on == "test walkers, after earlier"
    assert saved.trained_spans.keys() == {"earlier", "test walkers"}
    assert saved.experience.speeds.tolist() == (2 * initial.experience.speeds).tolist()
    assert {torch.equal(*both) for both in zip(units(saved), units(initial), strict=True)} == {True}
    with pytest.raises(necs.NecsError, match="differs in init"):
        tune("parts", whole)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"width": 32}, "it has model.width=16"),
        ({"kind": "authors"}, "is of kind necs, not authors"),
        ({"memory": "none"}, "it has model.memory=embedding"),
        ({"edge_correction": False}, "it has model.edge_correction=True"),
        ({"proposals": 4}, "model.proposals is not an option"),
        ({"latent": 5}, "it has model.latent=3"),
        ({"radius": 2}, "it has model.radius=5.0"),
    ],
)
def test_a_clash_names_the_option(changes, message):
    with pytest.raises(necs.NecsError, match=message):
        adapt_model(learned(), few(ROOM), **changes)


def test_a_formula_and_a_distant_step_are_refused():
    with pytest.raises(necs.NecsError, match="takes a learned model"):
        adapt_model("power_law", few(ROOM))
    with pytest.raises(necs.NecsError, match=r"choose a data\.step from 0\.1 to 0\.4"):
        adapt_model(learned(step=0.2), few(ROOM))


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize(("interval", "step"), [(0.2, 0.6), (1.0, 1.0)])
def test_the_command_follows_the_initial_model_but_for_what_is_typed(
    name, interval, step, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("necs.cli.train.write_training_report", lambda *_, **__: None)
    necs.save_simulator(learned(name, step=0.6, training=RECIPES[name]), "1.pt")
    walkers(12, interval=interval, duration=30).to_csv("mine.csv", index=False)
    options = ["model.training.batch_size=2", "trainer.max_steps=1", "out=run"]
    assert main(["train", "data=file", "data.path=mine.csv", "init=1.pt", *options]) == 0
    model = necs.load_simulator("run")
    recipe = model.settings.training
    assert (model.step, model.settings.width, recipe.batch_size) == (step, 16, 2)
    assert recipe.learning_rate < make_model(name).recipe.learning_rate
    assert yaml.safe_load(Path("run/config.yaml").read_text())["model"]["width"] == 16
