"""From a command line to a command's resolved config, through Hydra."""

import gc
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any, cast

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from necs.cli.help import help_text
from necs.cli.presets import Presets, quoted, register_installed_models
from necs.cli.scope import command_scope
from necs.cli.sweep import Sweep
from necs.errors import NecsError
from necs.files.settings import conf_folder, flatten, preset_names, read_preset
from necs.files.text import describe_error
from necs.models.plugins import TARGET

log = logging.getLogger(__name__)

_PATH_KEYS = (
    "out",
    "data.path",
    "data.cache",
    "simulator",
    "intentions",
    "init",
    "scenario",
    "truth",
)
_TEXT_KEYS = ("data.time_format", "data.sheet", "data.record", "data.keep", "mirror")
# The keys of a stored model or of a user's file, the user's own names, and a statistic that is
# declared only in the code, are in no config.
_FREE_KEYS = {
    "simulate": ("model.", "scenario."),
    "forecast": ("model.",),
    "rimea": ("model.",),
    "compare": ("scenario.", "variants."),
    "evaluate": ("options.lines.", "statistics."),
}
# In a list of names: quotes, an entry with keys, or several lists to sweep over.
_LEFT_TO_HYDRA = r"(^|[\[,])\s*(['\"]|\{\s*[\w.]+\s*:)|\],"


def launch(command: str, arguments: Sequence[str], began: float | None = None) -> None:
    """Call `run` of `necs.cli.<command>` with the config, once for each job of a sweep."""
    failures: list[Exception] = []
    sweep, presets = Sweep(), Presets.take_from(arguments)[0]
    register_installed_models()
    with _printing_logs():
        for file in presets.hidden():
            log.warning("Warning: %s is not read, since necs has a preset of that name.", file)

    def run(config: DictConfig) -> None:
        values = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
        if in_sweep := HydraConfig.get().mode == RunMode.MULTIRUN:
            values["out"] = HydraConfig.get().runtime.output_dir
        # Logs are set up here, as a launcher may run the job in another process.
        with (
            _printing_logs(),
            _quiet_libraries(),
            command_scope(None if in_sweep else began),
            presets.offering_models((values.get("model") or {}).get(TARGET)),
        ):
            _load(command).run(values)

    def job(config: DictConfig) -> None:
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            sweep.run_job(lambda: run(config))
            return
        try:
            run(config)
        except Exception as error:  # kept from Hydra, which would add a line on which job failed
            failures.append(error)

    with _command_line([f"necs {command}", *_for_hydra(arguments, command)]):
        try:
            if {"-h", "--help"} & set(arguments):
                sys.stdout.write(help_text(command, sys.argv[1:]))
                return
            with _printing_logs(), _quiet_libraries(), sweep.watching():
                hydra.main(str(conf_folder()), command, version_base="1.3")(job)()
        except (HydraException, OmegaConfBaseException) as error:
            raise NecsError(_explain(error, command)) from error
        except (yaml.YAMLError, UnicodeError, RecursionError) as error:
            raise NecsError(_explain_unreadable(error)) from error
    if failures and isinstance(failures[0], OmegaConfBaseException):
        raise NecsError(_explain(failures[0], command)) from failures[0]
    if failures:
        raise failures[0]


def _load(command: str) -> ModuleType:
    """Import a command without searching its libraries for cycles, which takes over a second."""
    if (name := f"necs.cli.{command}") in sys.modules or not gc.isenabled():
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _for_hydra(arguments: Sequence[str], command: str) -> list[str]:
    presets, arguments = Presets.take_from(arguments)
    typed = dict(argument.lstrip("+").partition("=")[::2] for argument in arguments)
    _refuse_mixed_inputs(typed, presets)
    presets.check_sizes(typed)
    sweeps = bool({"-m", "--multirun"} & set(arguments))
    arguments = [_as_hydra_wants(x, command, sweeps, presets) for x in arguments]
    if "init" in typed or set(typed.get("model", "necs").split(",")) - set(preset_names("model")):
        # A user's network has the options of its constructor, which no file need list.
        arguments = [f"++{x}" if x.startswith("model.") else x for x in arguments]
    elif command in ("train", "study") and "necs" in typed.get("model", "necs").split(","):
        arguments = [f"++{x}" if _was_key_of_necs(x) else x for x in arguments]
    return [*presets.arguments, *arguments]


def _was_key_of_necs(argument: str) -> bool:
    """Hydra must let such a key pass, as it chooses the model of earlier releases."""
    if not argument.startswith("model."):
        return False
    keys = flatten(read_preset("model", "necs_energy"), "model.")
    return any(f"{key}.".startswith(argument.partition("=")[0] + ".") for key in keys)


def _as_hydra_wants(argument: str, command: str, sweeps: bool, presets: Presets) -> str:
    key, _, value = argument.partition("=")
    if command == "compare" and key in ("scenario", "simulator"):  # as typed for `simulate`
        key, argument = f"{key}s", f"{key}s={value}"
    if value == "null" and (names := presets.names(key)) and key != "scenario":
        raise NecsError(f"{argument} is not valid: choose from {', '.join(names)}")
    if key == "scenario" and (own := presets.own(key)).keys() & value.split(","):
        value = ",".join(quoted(str(own.get(name, name))) for name in value.split(","))
        argument = f"{key}={value}"
    as_meant = value[:1] in ("", "'", '"') or value == "null" or (sweeps and "," in value)
    names_site_file = key == "site" and _is_site_file(value, presets)
    is_label = key.startswith("data.columns.") and not value.isdecimal()
    is_matrix_file = key == "data.homography" and not value.startswith("[")
    is_text = key in _PATH_KEYS + _TEXT_KEYS or names_site_file or is_label or is_matrix_file
    is_text |= key.endswith(".site") and not value.startswith("{")
    is_text |= key.startswith("data.sources.") and key.endswith(".path")
    if key == "out":  # Hydra makes a sweep's folder itself
        value = os.path.expanduser(value)  # noqa: PTH111 (Path would drop a final slash or dot)
    if is_text and not as_meant:
        argument = f"{key}={quoted(value)}"
    lists_names = key in ("simulators", "scenarios", "hypotheses") or key.startswith("site.layers.")
    if lists_names and not re.search(_LEFT_TO_HYDRA, value):
        names = value.removeprefix("[").removesuffix("]").split(",")
        own = presets.own("scenario") if key == "scenarios" else {}
        names = [str(own.get(name, name)) for name in map(str.strip, names) if name]
        argument = f"{key}=[{','.join(map(quoted, names))}]"
    if _is_plan_option(key) or key.startswith(("data.sources.", *_FREE_KEYS.get(command, ()))):
        return f"++{argument}"
    if names_site_file:
        return "++site.file" + argument.removeprefix(key)
    if command == "simulate" and key == "scenario":
        return "++scenario.source" + argument.removeprefix(key)
    return argument


def _is_site_file(value: str, presets: Presets) -> bool:
    return value.split(",")[0] not in presets.names("site")


def _is_plan_option(key: str) -> bool:
    return key in ("site.unit", "site.origin", "site.layers") or key.startswith("site.layers.")


def _refuse_mixed_inputs(typed: Mapping[str, str], presets: Presets) -> None:
    from_file = "site" in typed and _is_site_file(typed["site"], presets)
    if from_file and any(key.startswith("site.") and not _is_plan_option(key) for key in typed):
        raise NecsError(
            "with a site's file, the options are site.unit, site.layers and site.origin; for "
            "anything else, edit the file"
        )
    keys = {key.partition(".")[0] for key in typed}
    if "scenario" in keys and (ignored := keys & {"data", "site", "leave"}):
        raise NecsError(
            f"a scenario takes the place of {', '.join(sorted(ignored))}; give only one"
        )


class _Printer(logging.StreamHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Go on in silence once the reader of a pipe, such as `head`, has gone."""
        if isinstance(sys.exception(), BrokenPipeError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.stream.fileno())
        else:
            super().handleError(record)


@contextmanager
def _printing_logs() -> Iterator[None]:
    handler, root = _Printer(sys.stdout), logging.getLogger("necs")
    if not any(isinstance(other, _Printer) for other in root.handlers):  # a sweep's may be there
        root.addHandler(handler)
    root.setLevel(logging.INFO)
    root.propagate = False
    try:
        yield
    finally:
        root.removeHandler(handler)


@contextmanager
def _quiet_libraries() -> Iterator[None]:
    """A library's warning speaks of its own code; what concerns the user is checked and logged."""
    with warnings.catch_warnings():
        if not (os.environ.get("NECS_DEBUG") or sys.warnoptions):
            # Filters would not do, since libraries put their own in front as they load.
            warnings.showwarning = lambda *_, **__: None
        yield


@contextmanager
def _command_line(arguments: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and would print errors itself unless told to raise them."""
    before, sys.argv = sys.argv, arguments
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        sys.argv = before


def _explain_unreadable(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "an option is nested too deeply to be read"
    if not isinstance(error, yaml.YAMLError):
        return "a preset under --config-dir is not UTF-8; save it with that encoding"
    file = getattr(getattr(error, "problem_mark", None), "name", "a preset")
    return f"{file} is not valid YAML: {describe_error(error)}"


def _explain(error: Exception, command: str) -> str:
    first = (str(error) or str(error.__cause__)).strip().splitlines()[0][:300]
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"there is no {group} called '{name}'; choose from {', '.join(error.options)}"
    if isinstance(error, OverrideParseException):
        return (
            f"cannot read '{error.override[:100]}'; write key=value, and quote unusual characters"
        )
    if match := re.match(r"Could not override '(.+?)'", first):
        first = f"'{match[1]}' is not an option here"
        if match[1].split(".")[:2] in [["data", key] for key in read_preset("data", "file")]:
            first += "; for your own tracks, add data=file"
    return f"{first.rstrip('.')}; `necs {command} --help` lists the options"
