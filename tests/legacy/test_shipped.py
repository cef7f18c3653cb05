"""The files of simulator=pretrained_energy."""

import pytest
import torch

import necs
from necs.files.settings import read_preset
from necs.legacy.routing import SHIPPED
from necs.store.catalogue import config_of, model_from_config


@pytest.fixture(scope="module")
def members():
    return necs.load_ensemble("pretrained_energy")


def test_they_are_three_small_models_of_todays_preset_without_recorded_places(members):
    assert sum(file.stat().st_size for file in SHIPPED.rglob("*.pt")) < 3e6
    first = members[0]
    preset = read_preset("model", "necs_portable") | {"sources": first.settings.sources}
    expected = config_of(model_from_config(preset, first.site, first.step))
    assert [config_of(model) for model in members] == [expected] * 3
    assert [len(model.experience.spots) for model in members] == [1] * 3
    weights = torch.stack([model.network.habits for model in members])
    assert len(weights.unique(dim=0)) == 3
