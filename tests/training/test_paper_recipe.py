import pytest
import torch

import necs
from necs.training.module import Learner
from tests.builders import QUICK_ENERGY, SHALLOW, SMALL, WORLD

TINY = SMALL | SHALLOW


class Stopped(Exception):
    pass


def run(data, out, training=None, **changes):
    recipe = QUICK_ENERGY | {"rollout_grows_after": []} | (training or {})
    model = necs.build_model("paper", data, training=recipe, **TINY | changes)
    necs.train(model, data, out=out, max_steps=4, validations=4, progress_bar=False)
    return model


def weights(model):
    return torch.nn.utils.parameters_to_vector(model.parameters()).detach()


@pytest.mark.parametrize(("metric", "step"), [("loss", 2), ("rollout_error", 3), (None, 4)])
def test_the_best_weights_are_kept_across_a_resumption(metric, step, data, tmp_path, monkeypatch):
    seen, stops = {}, [4]

    def validate(learner, segments):
        now = learner.global_step
        if now in stops:
            raise Stopped(stops.pop())
        seen[now] = weights(learner.simulator)
        return {"loss": [0, 3, 1, 2, 4][now], "rollout_error": [0, 4, 3, 1, 2][now]}

    monkeypatch.setattr(Learner, "validate", validate)
    with pytest.raises(Stopped):
        run(data, tmp_path, {"keep_best": metric})
    resumed, repeated = (run(data, tmp_path, {"keep_best": metric}) for _ in range(2))
    for model in (resumed, repeated, necs.load_simulator(tmp_path)):
        assert [now for now in seen if torch.equal(seen[now], weights(model))] == [step]


def test_a_run_that_began_with_the_earlier_network_goes_on_with_it(data, tmp_path, monkeypatch):
    def validate(learner, segments):
        if learner.global_step in stops:
            raise Stopped(stops.pop())
        return {"loss": learner.global_step}

    monkeypatch.setattr(Learner, "validate", validate)
    earlier, stops = {"start_between_steps": False, "keep_best": None}, []
    whole, stops = run(data, tmp_path / "whole", earlier, **WORLD), [3]
    with pytest.raises(Stopped):
        run(data, tmp_path / "broken", earlier, **WORLD)
    checkpoint = tmp_path / "broken/checkpoints/last.ckpt"
    torch.save(torch.load(checkpoint) | {"began_in": 1}, checkpoint)
    resumed = run(data, tmp_path / "broken")
    assert resumed.kind == necs.load_simulator(tmp_path / "broken").kind == "neural"
    assert torch.equal(weights(resumed), weights(whole))
    ours, theirs = (necs.simulate(x, data.split("val")).table for x in (resumed, whole))
    assert ours.equals(theirs)
