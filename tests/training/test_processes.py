import pytest
import torch

import necs
from necs.cli import main
from tests.builders import SMALL

# Three windows for the likelihood, and one free rollout, so one of two processes simulates nobody.
ENERGY = {
    "batch_size": 3,
    "rollout_steps": 2,
    "sites_per_batch": 2,
    "clip_norm": 1e9,
    "free_rollouts": {"weight": 10, "start": 0, "batch_size": 1, "steps": 4},
    "inversion": {"steps": 100},
}
RECIPES = {"necs": {"rollout_steps": 2}, "necs_energy": ENERGY}


def first_gradients(data, out, name, recipe, devices):
    model = necs.build_model(name, data, **SMALL, loss={"anneal": 0}, training=recipe)
    necs.train(model, data, out=out, max_steps=1, devices=devices, progress_bar=False)
    state = torch.load(out / "checkpoints/last.ckpt", weights_only=True)["optimizer_states"][0]
    # After one step, Adam's first moment is the gradient times a constant.
    return torch.cat([own["exp_avg"].flatten() for own in state["state"].values()])


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize(("fixture", "batch_size"), [("both", 3), ("brief", 1)])
def test_two_processes_have_the_gradients_of_one(request, tmp_path, name, fixture, batch_size):
    data, recipe = request.getfixturevalue(fixture), RECIPES[name] | {"batch_size": batch_size}
    one, two = (first_gradients(data, tmp_path / str(n), name, recipe, n) for n in (1, 2))
    assert one.norm() > 0.01
    assert (one - two).norm() < 1e-5 * one.norm()
    files = [sorted(x.relative_to(tmp_path / n) for x in (tmp_path / n).rglob("*")) for n in "12"]
    assert files[0] == files[1]


@pytest.mark.slow
def test_a_sweep_runs_through_submitit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["simulate", "-m", "hydra/launcher=submitit_local", "simulator=straight", "seed=0,1"]
    command += ["scenario=crossing", "scenario.duration=1", "report=false"]
    assert main([*command, "out=sweep"]) == 0
    assert len(list(tmp_path.glob("sweep/[01]/trajectories.csv"))) == 2
    assert all("Wrote" in log.read_text() for log in tmp_path.glob("sweep/.submitit/*/*.out"))
