"""Training `necs_energy` on several sources."""

from collections import Counter

import pytest
import torch

import necs
from necs.data.dataset import subsets
from necs.legacy.neural.choosing import ChoosingSimulator
from necs.training.batches import Batches
from necs.training.inversion import Inversion
from tests.builders import ROOM, make_energy_model
from tests.training.test_sources import train


def test_batches_follow_the_weights_and_some_are_neutral(both):
    batches = Batches(subsets(both, "train"), make_energy_model().recipe, necs.Noise(0))
    crowds = [draw.scenes[0].people for step in range(400) for draw in batches.draw(step)]
    assert Counter(crowd.site == ROOM for crowd in crowds)[True] == pytest.approx(100, abs=3)
    assert Counter(crowd.source for crowd in crowds)[None] == pytest.approx(120, abs=25)


def test_the_histograms_of_a_round_are_summed_by_weight(both, tmp_path, monkeypatch):
    def count(self, subset, noise):
        own = torch.tensor([subset.name == "room", subset.name == "square"])
        steps = 900 if subset.name == "room" else 100
        return {"gait": steps * own}, {"gait": 2 * steps * own}, steps

    seen = []
    monkeypatch.setattr(Inversion, "_count", count)
    monkeypatch.setattr(ChoosingSimulator, "invert", lambda self, *counts: seen.extend(counts))
    train(both, tmp_path, "necs_energy", max_steps=1)
    assert [x["gait"].round().tolist() for x in seen[:2]] == [[250, 750], [500, 1500]]
