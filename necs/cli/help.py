"""The text of `necs COMMAND --help`: an example, then each key with its value and meaning."""

import math
import re
import shutil
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from omegaconf import OmegaConf

from necs.cli import _COMMANDS
from necs.cli.presets import Presets
from necs.files.settings import OPTIONAL_KEYS, comments, conf_folder, explanations, flatten, header
from necs.models.plugins import TARGET

_KEY_WIDTH, _WIDEST = 38, 120  # characters
# Mappings whose keys are names of parameters, stages or entries. One comment explains them all.
_WHOLE = ("ranges", "layers", "sources", "crowds", "inflows", "places", "lines")
_USE = (
    "Give options as key=value. Each key is shown with its present value. A heading such as "
    "data=NAME chooses a preset, which has keys of its own; add it before --help to see them. "
    "--multirun sweeps over values such as seed=0,1,2, and --config-dir FOLDER adds your presets."
)


def help_text(command: str, arguments: Sequence[str]) -> str:
    """Describe the config that `arguments`, as Hydra takes them, give to a command."""
    presets, arguments = Presets.take_from(arguments)
    overrides = [x for x in arguments if "=" in x and x[0] != "-"]
    config, choices = _compose(command, presets, overrides)
    if target := (config.get("model") or {}).get(TARGET):
        from necs.store.catalogue import with_defaults  # which loads torch

        with presets.offering_models(target):
            config["model"] = with_defaults(config["model"])
    elif "model" in choices and (presets.folder or any("model." in x for x in overrides)):
        from necs.cli.routing import for_help  # likewise

        folders = filter(None, [conf_folder(), presets.folder])
        if earlier := for_help(config["model"], command, overrides, folders):
            config["model"], choices["model"] = earlier
    file = conf_folder() / f"{command}.yaml"
    groups = [name for name in choices if "/" not in name and name != "tuning"]
    own = {key: value for key, value in config.items() if key not in groups}
    meanings = explanations(file, conf_folder())
    sections = [
        "\n".join(["Example:", *(f"  {x}" for x in header(file) if x.startswith("necs "))]),
        _paragraph(f"necs {command}: {_COMMANDS[command]}. {_USE}"),
        _keys(
            flatten(own, whole=_WHOLE), meanings, optional="scenario" if "scenario" in own else None
        ),
    ]
    for group in sorted(groups):
        values = flatten(config.get(group) or {}, f"{group}.", _WHOLE)
        sections.append(_group(group, choices[group], values, meanings, presets))
    return "\n\n".join(sections) + "\n"


def _compose(
    command: str, presets: Presets, overrides: list[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the config, and the preset that was chosen of each group."""
    if presets.folder:
        overrides = [*overrides, f"hydra.searchpath=['file://{presets.folder.resolve()}']"]
    with hydra.initialize_config_dir(str(conf_folder()), version_base="1.3"):
        composed = hydra.compose(command, overrides, return_hydra_config=True)
    job = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
    config = cast(dict[str, Any], OmegaConf.to_container(job, resolve=True))
    return config, dict(composed.hydra.runtime.choices)


def _group(
    group: str, name: str, values: dict[str, Any], meanings: dict[str, str], presets: Presets
) -> str:
    names = presets.names(group)
    file = presets.own(group).get(name, conf_folder() / group / f"{name}.yaml")
    choices = ", ".join([*names, *["or a floor plan"] * (group == "site")])
    lines = [_paragraph(f"{group}={name if name in names else 'NAME'}  (choose from {choices})")]
    if f"{group}.{TARGET}" in values:
        meanings = meanings | _of_own_network(file)
    elif file.is_file():
        own = explanations(file, conf_folder() / group)
        meanings = meanings | {f"{group}.{key}": text for key, text in own.items()}
    about = " ".join(header(file)) if file.is_file() else ""
    if about := re.sub(r"\s*\w+\.yaml explains[^.]*\.", "", about):
        lines.append(_paragraph(about, "  "))
    return "\n".join([*lines, _keys(values, meanings, optional=group)])


def _of_own_network(file: Path) -> dict[str, str]:
    """Return the meanings of its keys. Only those of the recipe mean what ours do."""
    ours = comments(conf_folder() / "model/necs_energy.yaml")
    found = {key: text for key, text in ours.items() if key.startswith("training.")}
    found |= comments(file) if file.is_file() else {}
    return {f"model.{key}": text for key, text in found.items()}


def _keys(values: Mapping[str, Any], meanings: Mapping[str, str], optional: str | None) -> str:
    """Return a row for each key, and for the optional ones of a group that has any."""
    typed = {key: f"{key}={_as_typed(value)}" for key, value in values.items()}
    typed |= {
        key: key for key in OPTIONAL_KEYS if key.split(".")[0] == optional and key not in typed
    }
    meanings = {**meanings, **OPTIONAL_KEYS}
    return "\n".join(_row(text, meanings.get(key, "")) for key, text in typed.items())


def _as_typed(value: Any) -> str:
    text = yaml.safe_dump(
        [value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf
    )
    return textwrap.shorten(text.strip()[1:-1], 500, placeholder=" …")


def _row(key: str, meaning: str) -> str:
    text = _paragraph(meaning, " " * _KEY_WIDTH)
    if len(key) + 4 > _KEY_WIDTH:
        return f"{_paragraph(key, '  ', '    ')}\n{text}".rstrip()
    return f"  {key}{text[len(key) + 2 :]}"


def _paragraph(text: str, indent: str = "", hanging: str | None = None) -> str:
    width = min(max(shutil.get_terminal_size((100, 0)).columns, 2 * _KEY_WIDTH), _WIDEST)
    return textwrap.fill(text, width, initial_indent=indent, subsequent_indent=hanging or indent)
