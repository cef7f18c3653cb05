"""A run on the synthetic platform resumes, though its tracks have changed since."""

import torch

from necs.cli import main
from tests.cli.test_commands import TRAIN


def test_only_an_older_run_with_the_same_options_goes_on(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("necs.cli.train.write_training_report", lambda *_, **__: None)
    command = [x for x in TRAIN if "max_steps" not in x] + [f"out={tmp_path}"]
    command += ["model=necs_energy", "model.proposals=4", "model.training.inversion.steps=100"]
    command += ["model.training.epochs=1", "model.training.inversion.rounds=1"]
    assert main(command) == 0
    checkpoint = torch.load(file := tmp_path / "checkpoints/last.ckpt")
    checkpoint["run"] |= {"data": 1, "trainer.max_steps": 99}
    (monitor,) = checkpoint["callbacks"].values()
    for row in (*monitor["history"], *checkpoint["inversion"]):  # it had fewer segments then
        row["step"] -= 1
    torch.save(checkpoint, file)
    assert main(command) == 1
    assert "differs in data, trainer.max_steps" in capsys.readouterr().err
    torch.save(checkpoint | {"format_version": 2}, file)
    assert main([*command, "data.selection.max_people=99"]) == 1
    assert "differs in data.selection.max_people" in capsys.readouterr().err
    assert main(command) == 0
    assert "goes on with the new tracks" in (told := capsys.readouterr().out)
    assert "time limit" not in told
