"""Training `necs_energy` on several sources."""

from collections import Counter
from dataclasses import replace

import pytest
import torch

import necs
from necs.data.dataset import subsets
from necs.legacy.neural.choosing import ChoosingSimulator
from necs.training.batches import Batches
from necs.training.inversion import Inversion
from tests.builders import ROOM, SMALL, advance, make_crowd, make_energy_model
from tests.legacy.test_fine_tuning import RECIPE


def train(data, out, max_steps=4):
    model = necs.build_model("necs_energy", data, **SMALL, training=RECIPE)
    options = {"max_steps": max_steps, "validations": 1, "progress_bar": False}
    return model, necs.train(model, data, out=out, **options)


@pytest.fixture(scope="module")
def trained(both, tmp_path_factory):
    return train(both, tmp_path_factory.mktemp("run"))


def test_batches_follow_the_weights_and_some_are_neutral(both):
    batches = Batches(subsets(both, "train"), make_energy_model().recipe, necs.Noise(0))
    crowds = [draw.scenes[0].people for step in range(400) for draw in batches.draw(step)]
    assert Counter(crowd.site == ROOM for crowd in crowds)[True] == pytest.approx(100, abs=3)
    assert Counter(crowd.source for crowd in crowds)[None] == pytest.approx(120, abs=25)


def test_a_crowd_gets_its_own_vector_a_named_one_or_the_neutral_one(trained, tmp_path):
    necs.save_simulator(trained[0], tmp_path)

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


def test_the_histograms_of_a_round_are_summed_by_weight(both, tmp_path, monkeypatch):
    def count(self, subset, noise):
        own = torch.tensor([subset.name == "room", subset.name == "square"])
        steps = 900 if subset.name == "room" else 100
        return {"gait": steps * own}, {"gait": 2 * steps * own}, steps

    seen = []
    monkeypatch.setattr(Inversion, "_count", count)
    monkeypatch.setattr(ChoosingSimulator, "invert", lambda self, *counts: seen.extend(counts))
    train(both, tmp_path, max_steps=1)
    assert [x["gait"].round().tolist() for x in seen[:2]] == [[250, 750], [500, 1500]]
