"""What a release has stored must open, whole, in every later one."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch

import necs
from necs.cli import main
from necs.data.eindhoven.streaming import Stream
from necs.files.settings import flatten
from necs.geometry.walls import Walls
from necs.models.base import is_learned
from tests.stored.make import MODELS, STEPS, load, train


@pytest.fixture(params=sorted(Path(__file__).parent.glob("v*")), ids=lambda path: path.name)
def folder(request):
    return request.param


def file_of(folder, name, suffix):
    """Until format 8, `necs_energy` was called `necs`."""
    version = int(folder.name[1:])
    if version < (since := {"necs_pairs": 5, "pair_law": 6, "necs": 8}.get(name, 1)):
        pytest.skip(f"this model came with format {since}")
    return folder / (("necs" if name == "necs_energy" and version < 8 else name) + suffix)


@pytest.fixture
def cached(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(Stream, "run", lambda *_: pytest.fail("the cache was made again"))
    return load(folder, shutil.copytree(folder / "cache", tmp_path / "cache"))


def test_a_cache_gives_the_tracks_that_it_was_made_from(folder, cached):
    source = pd.read_parquet(folder / "tracks.parquet").set_axis(["t", "id", "x", "y"], axis=1)
    source[["t", "x", "y"]] /= 1000
    expected = source[source["id"].duplicated()]  # people enter at their second row
    found = necs.replay(cached.split("all")).table.sort_values(["id", "t"])
    assert found[list(expected)].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_walks_as_it_did(folder, cached, name, monkeypatch):
    if folder.name == "v1":  # whose paths were made before walls held a learned model
        monkeypatch.setattr(Walls, "hold", lambda self, position, move: move)
    model, expected = (
        necs.load_simulator(file_of(folder, name, ".pt")),
        pd.read_csv(file_of(folder, name, ".csv")),
    )
    found = necs.simulate(model, cached.split("test")).table
    assert found[list(expected)].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-3)
    assert (model.trained_on, model.site) == (cached.source, cached.site)
    assert (model.experience is not None) == is_learned(model)


@pytest.mark.parametrize("name", ["necs", "necs_energy", "power_law"])
def test_a_checkpoint_resumes_to_the_end_of_its_run(folder, cached, name, tmp_path):
    (tmp_path / "run/checkpoints").mkdir(parents=True)
    checkpoint = shutil.copy(file_of(folder, name, ".ckpt"), tmp_path / "run/checkpoints/last.ckpt")
    stored = torch.load(checkpoint)
    earlier = stored.get("history") or stored["callbacks"]["Monitor"]["history"]
    # A calibration has moved its parameters since the start, and the start is what is repeated.
    config = necs.load_simulator(checkpoint).settings.model_dump()
    config = {key: stored["run"].get(f"model.{key}", value) for key, value in config.items()}
    model, history = train(name, cached, tmp_path / "run", **config)
    # Times never repeat, so these rows were not made anew.
    assert history["seconds"][: len(earlier)].tolist() == [row["seconds"] for row in earlier]
    assert history["step"].max() >= STEPS
    unbroken = necs.load_simulator(file_of(folder, name, ".pt"))
    ours, theirs = (necs.simulate(x, cached.split("test")).table for x in (model, unbroken))
    pd.testing.assert_frame_equal(ours, theirs, atol=0.01)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_an_earlier_run_resumes_under_todays_preset(version, tmp_path):
    folder, out = Path(__file__).with_name(version), tmp_path / "run"
    data = load(folder, shutil.copytree(folder / "cache", tmp_path / "cache"))
    (out / "checkpoints").mkdir(parents=True)
    shutil.copy(folder / "necs.ckpt", out / "checkpoints/last.ckpt")
    unbroken = necs.load_simulator(folder / "necs.pt")
    for _ in range(2):  # the second time from a checkpoint in today's format
        model, _ = train("necs", data, out, **MODELS["necs_energy"])
        for name, values in unbroken.state_dict().items():
            resumed = model.state_dict()[name]
            assert resumed.shape == values.shape
            # The tables are fitted on simulations, which follow today's routes.
            if not name.startswith("energy.potentials"):
                torch.testing.assert_close(resumed, values, atol=1e-3, rtol=0)
    longer = MODELS["necs_energy"]["training"] | {"time_limit": 5000}
    with pytest.raises(necs.NecsError, match=r"differs in model\.training\.time_limit"):
        train("necs", data, out, **MODELS["necs_energy"] | {"training": longer})


@pytest.mark.parametrize("version", [f"v{number}" for number in range(1, 8)])
def test_an_earlier_run_resumes_by_its_own_command(version, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("necs.cli.train.write_training_report", lambda *_, **__: None)
    folder, out = Path(__file__).with_name(version), tmp_path / "run"
    data = load(folder, shutil.copytree(folder / "cache", tmp_path / "cache"))
    monkeypatch.setattr("necs.cli.job.DataJob.prepare_data", lambda _: data)
    (out / "checkpoints").mkdir(parents=True)
    shutil.copy(folder / "necs.ckpt", out / "checkpoints/last.ckpt")
    options = [f"model.{key}={value}" for key, value in flatten(MODELS["necs_energy"]).items()]
    options += [f"trainer.max_steps={STEPS}", "trainer.validations=2", f"out={out}"]
    assert main(["train", "data=eindhoven", *options]) == 0
    assert "Resuming from step" in capsys.readouterr().out
    resumed, unbroken = (necs.load_simulator(x).network for x in (out, folder / "necs.pt"))
    torch.testing.assert_close(resumed.state_dict(), unbroken.state_dict(), atol=1e-3, rtol=0)


def test_an_earlier_run_does_not_resume_with_a_pair_force(tmp_path):
    folder, out = Path(__file__).with_name("v4"), tmp_path / "run"
    data = load(folder, shutil.copytree(folder / "cache", tmp_path / "cache"))
    (out / "checkpoints").mkdir(parents=True)
    shutil.copy(folder / "necs.ckpt", out / "checkpoints/last.ckpt")
    with pytest.raises(necs.NecsError, match=r"differs in model\.pair_force"):
        train("necs", data, out, **MODELS["necs_energy"], pair_force=True)
