import re
import shlex

import pytest
import yaml

from necs.cli import _COMMANDS, main
from necs.cli.help import _WHOLE
from necs.files.settings import OPTIONAL_KEYS, conf_folder, explanations, flatten

CONF = conf_folder()


def unexplained(file):
    """Return the keys of a preset that lack an explanation in words. A unit alone is none."""
    keys, group = flatten(own_keys(file), whole=_WHOLE), file.parent.name
    if group in ("site", "scenario"):
        return {x for x in keys if f"{group}.{x.split('.')[0]}" not in OPTIONAL_KEYS}
    if group == "tuning":  # whose keys are those of other groups
        model = (
            CONF
            / "model"
            / max(
                (x.name for x in CONF.glob("model/*.yaml") if file.stem.startswith(x.stem)), key=len
            )
        )
        return {
            x for x in keys if x.removeprefix("model.") not in explanations(model, model.parent)
        }
    known = explanations(file, file.parent)
    return {key for key in keys if len(re.findall(r"[a-z]{2,}", known.get(key, ""))) < 2}


def test_every_key_of_every_preset_is_explained():
    missing = {
        file.relative_to(CONF).as_posix(): unexplained(file) for file in CONF.rglob("*.yaml")
    }
    assert {name: keys for name, keys in missing.items() if keys} == {}, "give each a # comment"


def test_a_key_takes_the_nearest_comment_and_never_a_header(tmp_path):
    (tmp_path / "a.yaml").write_text("reach: 1 # of another model\n")
    (tmp_path / "base.yaml").write_text("gain: 1 # of the base\n# the range\n# in m\nreach: 1\n")
    text = (
        "# About it.\nkind: x\n# base.yaml explains these.\nreach: 2\ngain: 2 # its own\nr: 1 # m\n"
    )
    (tmp_path / "own.yaml").write_text(text)
    found = explanations(tmp_path / "own.yaml", tmp_path)
    assert found == {"reach": "the range in m", "gain": "its own", "r": "m"}
    assert unexplained(tmp_path / "own.yaml") == {"kind", "r"}


def own_keys(file):
    content = yaml.safe_load(file.read_bytes())
    return {key: value for key, value in content.items() if key not in ("defaults", "hydra")}


@pytest.mark.parametrize("command", _COMMANDS)
def test_help_starts_with_an_example_that_is_valid(command, capsys):
    assert main([command, "--help"]) == 0
    title, *examples = capsys.readouterr().out.split("\n\n")[0].splitlines()
    assert title == "Example:"
    assert examples, f"begin conf/{command}.yaml with '# necs {command} …'"
    for program, *arguments in map(shlex.split, examples):
        assert (program, arguments[0]) == ("necs", command)
        assert main([*arguments, "--cfg", "job"]) == 0


def test_help_explains_the_chosen_presets_with_their_values(tmp_path, capsys):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/slow.yaml").write_text("defaults: [orca, _self_]\nmean_speed: 0.8\n")
    assert main(["train", "data=file", "--config-dir", str(tmp_path), "model=slow", "-h"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "model.mean_speed=0.8 the crowd's mean preferred speed, in m/s" in text
    assert "model.relaxation=0.0 the time in s to adapt" in text
    assert "data.unit=null the unit of positions" in text
    assert "site.unit the unit of a floor plan" in text


@pytest.mark.parametrize("choice", ["model=necs_energy", "model=necs_pairs", "model.proposals=16"])
def test_help_explains_the_keys_of_the_model_with_an_energy(choice, capsys):
    assert main(["train", choice, "--help"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "model.proposals=16 the number of steps among which a learned energy chooses" in text
    assert "model.latent=4 the number of latent variables for each person and step" in text


def test_help_names_the_choices_for_an_unknown_preset(capsys):
    assert main(["train", "model=nope", "--help"]) == 1
    assert "choose from dense_crowd" in capsys.readouterr().err
