"""Training that starts from `necs_energy` or from the authors' model."""

from dataclasses import replace
from pathlib import Path

import pytest
import torch

import necs
from necs import adapt_model
from necs.store.catalogue import config_of, model_from_config
from necs.training import building
from tests.builders import FIELD, ROOM, make_data, walkers
from tests.training.test_fine_tuning import HALL, few, walks_alike
from tests.training.test_fine_tuning import learned as trained_earlier
from tests.training.test_run import same_weights

STORED = Path(__file__).parents[1] / "stored"
VIEW = replace(HALL, walled=False)


def learned(name="necs_energy", **changes):
    return trained_earlier(name, **changes)


@pytest.mark.parametrize(
    ("name", "options", "site", "changes"),
    [
        ("necs_energy", {}, ROOM, {}),
        ("necs_energy", {}, necs.Site("room without its pillar", ROOM.walkable.envelope), {}),
        ("paper", {}, ROOM, {}),
        ("necs_direct", {"position_inputs": False}, HALL, {}),
        ("necs_energy", {"position_inputs": False}, HALL, {"position_inputs": True}),
        ("necs_energy", {"position_inputs": False, "sources": ["a", "b"]}, HALL, {}),
    ],
)
def test_a_model_starts_by_walking_as_the_initial_one(name, options, site, changes):
    initial = learned(name, **options)
    model = adapt_model(initial, few(site), seed=5, **changes)
    assert walks_alike(initial, model, site)
    assert not walks_alike(initial, model_from_config(config_of(model), site, 0.5, seed=5), site)


def test_places_are_forgotten_on_a_new_site():
    initial = learned()
    model, placeless = (adapt_model(initial, few(HALL), position_inputs=x) for x in (True, False))
    assert walks_alike(model, placeless, HALL)
    assert not walks_alike(initial, placeless, ROOM)
    assert model.view.centre.tolist() == [12, 5.5]


def test_walls_are_remembered_on_an_open_site_and_start_at_zero_on_the_first_walled_one():
    initial = learned(position_inputs=False)
    assert walks_alike(initial, adapt_model(initial, few(VIEW)), ROOM)
    initial = learned(position_inputs=False, site=VIEW)
    assert walks_alike(initial, adapt_model(initial, few(HALL)), HALL)


def test_a_new_source_starts_neutral_and_a_known_one_keeps_its_vector(both):
    initial = learned(position_inputs=False, sources=["street", "room"])
    model = adapt_model(initial, both)
    assert model.settings.sources == ("street", "room", "square")
    assert all(walks_alike(initial, model, ROOM, name) for name in ("room", "square"))
    single = learned(position_inputs=False)
    assert walks_alike(single, adapt_model(single, both), ROOM, "room")


def test_only_plenty_of_data_refits_the_pace_and_none_the_units(monkeypatch):
    initial = learned()
    monkeypatch.setattr(building, "_PLENTY", 5)
    model = adapt_model(initial, few(ROOM))
    assert not torch.equal(model.pace.network.output, initial.pace.network.output)
    assert model.view.velocity_unit == initial.view.velocity_unit


def test_short_segments_get_fewer_epochs_unless_they_are_given():
    short = make_data(walkers(12, duration=30), segment_length=8)
    # An epoch draws four windows of 8 steps from 16 frames, which makes two passes.
    assert adapt_model(learned(), short).recipe.epochs == 20
    assert adapt_model(learned(), short, training={"epochs": 99}).recipe.epochs == 99


@pytest.mark.parametrize("name", ["necs", "paper"])
def test_a_file_of_the_first_release_starts_on_a_new_site(name):
    initial = necs.load_simulator(STORED / f"v1/{name}.pt")
    model = adapt_model(initial, few(HALL))
    assert same_weights(model.network.decoder_head, initial.network.decoder_head)
    assert len(necs.simulate(model, few(HALL).split("val")).table)


def test_the_authors_model_starts_on_a_site_without_exits():
    initial = learned("paper")
    model = adapt_model(initial, few(FIELD), exit_nodes=0)
    assert same_weights(model.network.lstm, initial.network.lstm)
    assert len(necs.simulate(model, few(FIELD).split("val")).table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"width": 32}, "it has model.width=16"),
        ({"kind": "authors"}, "is of kind neural, not authors"),
        ({"route_inputs": False}, "it has model.route_inputs=True"),
        ({"latent": 5}, "it has model.latent=3"),
        ({"radius": 2}, "it has model.radius=5.0"),
        ({"proposals": 1}, "it has model.proposals=16"),
        ({"layers": {"embedding": 1}}, "it has model.layers="),
        ({"geometry_nodes": True}, "it has model.geometry_nodes=False"),
    ],
)
def test_a_clash_names_the_option(changes, message):
    with pytest.raises(necs.NecsError, match=message):
        adapt_model(learned(), few(ROOM), **changes)
