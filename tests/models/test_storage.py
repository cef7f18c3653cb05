import pytest
import torch

import necs
from tests.builders import SMALL


@pytest.fixture
def saved(data, tmp_path):
    model = necs.build_model("necs", data, seed=3, **SMALL)
    model.prepare(data.split("train"))
    necs.save_simulator(model, tmp_path / "model.pt")
    return model, tmp_path / "model.pt"


def test_a_saved_model_is_self_contained(saved, data):
    model, path = saved
    content = torch.load(path, weights_only=True)
    assert (content["format_version"], content["step"], content["site"]["name"]) == (8, 0.5, "room")
    expected = necs.simulate(model, data.split("val")).table
    for name in (path, str(path.parent)):
        assert necs.simulate(necs.load_simulator(name), data.split("val")).table.equals(expected)


def test_options_can_change_on_loading_but_not_the_weights(saved):
    assert necs.load_simulator(saved[1], temperature=0).settings.temperature == 0
    with pytest.raises(necs.NecsError, match="width changed"):
        necs.load_simulator(saved[1], width=7)


def flip_one_weight(path):
    weights = torch.load(path)["state"]["drive.lstm.weight_ih_l0"].numpy().tobytes()
    path.write_bytes(path.read_bytes().replace(weights, bytes([weights[0] ^ 1]) + weights[1:]))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:999]), "damaged"),
        (flip_one_weight, "damaged"),
        (lambda path: torch.save({"format": "necs model", "format_version": 1}, path), "lacks its"),
        (lambda path: torch.save({"weights": 1}, path), "not a necs model"),
        (lambda path: torch.save(torch.nn.Linear(1, 1), path), "not a necs model"),
        (lambda path: torch.save(torch.load(path) | {"format_version": 99}, path), "upgrade necs"),
        (lambda path: path.unlink(), "holds no model.pt"),
    ],
)
def test_a_file_that_cannot_be_used_is_explained(saved, spoil, message):
    spoil(saved[1])
    with pytest.raises(necs.NecsError, match=message):
        necs.load_simulator(saved[1].parent)


@pytest.mark.parametrize(("name", "message"), [("necs", "trained first"), ("nope", "power_law")])
def test_a_name_that_is_no_simulator_is_explained(name, message):
    with pytest.raises(necs.NecsError, match=message):
        necs.load_simulator(name)


def test_saving_cannot_replace_a_checkpoint(saved, tmp_path):
    with pytest.raises(necs.NecsError, match="name of a checkpoint"):
        necs.save_simulator(saved[0], tmp_path / "last.ckpt")
