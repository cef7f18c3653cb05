"""The files of simulator=pretrained."""

import numpy as np
import pytest
import shapely
import torch

import necs
from necs.files.settings import read_preset
from necs.store.catalogue import config_of, model_from_config
from necs.store.storage import SHIPPED

WALL = shapely.box(8, 0, 8.2, 6) - shapely.box(8, 2.4, 8.2, 3.6)
ROOM = (shapely.box(0, 0, 12, 6) - WALL).wkt


@pytest.fixture(scope="module")
def members():
    return necs.load_ensemble("pretrained")


def test_they_are_three_small_models_of_todays_preset_without_recorded_places(members):
    assert sum(file.stat().st_size for file in SHIPPED.rglob("*.pt")) < 3e6
    first = members[0]
    several = {"sources": first.settings.sources, "position_inputs": False}
    preset = read_preset("model", "necs") | several
    expected = config_of(model_from_config(preset, first.site, first.step))
    assert [config_of(model) for model in members] == [expected] * 3
    assert [len(model.experience.spots) for model in members] == [1] * 3
    weights = torch.stack([model.habits for model in members])
    assert len(weights.unique(dim=0)) == 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["pretrained", "pretrained_energy"])
def test_each_empties_a_room_from_rest_past_someone_who_stands(name, seed):
    crowds = {
        "leaving": {
            "area": shapely.box(0, 0, 6, 6).wkt,
            "people": 30,
            "goal": "LINESTRING (11.5 1, 11.5 5)",
            "at_rest": True,
        },
        "waiting": {"area": "POINT (10 5.5)", "people": 1},
    }
    scenario = necs.Scenario(name="room", site={"walkable": ROOM}, crowds=crowds, duration=45)
    result = necs.run_scenario(necs.load_ensemble(name)[seed], scenario)
    assert result.people["status"].value_counts().to_dict() == {"arrived": 30, "staying": 1}
    table = result.recording.table
    still = table[table["id"].isin(result.people.query("party == 'waiting'")["id"])]
    assert np.hypot(still["x"] - 10, still["y"] - 5.5).max() < 0.5
