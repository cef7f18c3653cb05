"""When `necs` and `pretrained` mean the model with an energy, as they did in earlier releases.

They do if they come with an option that only that model has, or with a folder in which an earlier
release began to train it. Python and the command line both ask here.

- A key or a value that only that model has, such as `model.proposals=8`, may stand on the command
  line, in a Python call or in a user's preset. If a sweep lists one, all its jobs take that model.
- For `pretrained`, a size that only the earlier weights have counts too, such as `model.width=64`.
- `init=` may name such a model. A study without `model=` then takes `necs_pairs`.
"""

import json
import logging
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch
from pydantic import ValidationError

from necs.files.settings import Settings, flatten, merge, read_preset
from necs.legacy.neural.choosing import ChoosingSimulator
from necs.legacy.runs import began_in
from necs.models.authors.settings import NeuralSettings
from necs.models.learned.settings import LearnedSettings
from necs.models.learned.simulator import LearnedSimulator

log = logging.getLogger(__name__)

PRESET, STUDY_PRESET, PRETRAINED = "necs_energy", "necs_pairs", "pretrained_energy"
SHIPPED = Path(__file__).with_name(PRETRAINED)  # a sweep over seeds: 0/model.pt and so on
CONF = Path(__file__).with_name("conf")  # presets that give their names the earlier meaning

_SIZES = ("width", "message_width", "latent", "radius", "memory")
_LAST_FORMAT = 7  # of the checkpoints that were written while `necs` had an energy


def by_options(options: Mapping[str, Any]) -> str | None:
    """Return the reason if any of these options of `model=necs` needs the earlier model.

    A key that neither model has is no reason, so that its refusal is that of today's model.
    """
    if (kind := options.get("kind", LearnedSimulator.kind)) != LearnedSimulator.kind:
        return f"model.kind={kind} is not the kind of today's model=necs"
    given = flatten(options)
    now = _refused(LearnedSettings, "necs", options)
    then = _refused(NeuralSettings, PRESET, options)
    for key, is_unknown in now.items():
        if is_unknown and not then.get(key):
            whole = next((x for x in given if f"{x}.".startswith(f"{key}.")), key)
            return f"only the model of earlier releases has model.{whole}"
        if not is_unknown and key not in then and key in given:
            return f"only the model of earlier releases takes model.{key}={given[key]}"
    return None


def by_options_of_pretrained(options: Mapping[str, Any]) -> str | None:
    """Return the same for `pretrained`, whose weights also fix the sizes that both models have."""
    then = merge(read_preset("model", PRESET), read_preset("model", "necs_portable"))
    now = read_preset("model", "necs")
    for key in _SIZES:
        if now[key] != then[key] == options.get(key):
            return f"only the pretrained model of earlier releases has model.{key}={then[key]}"
    return by_options(options)


def by_folder(out: Path, sweep: Path | None = None) -> str | None:
    """Return the reason if the earlier model began in `out`, or in any job of the `sweep`."""
    if _is_earlier_study(out / "steps.json"):
        return f"the study in {out} began with the model of earlier releases"
    for folder in filter(None, (out, sweep)):
        if any(_is_earlier_run(file, file.stat().st_mtime_ns) for file in _checkpoints(folder)):
            return f"the training in {folder} began with the model of earlier releases"
    return None


def announce(reason: str, name: str = f"model={PRESET}") -> None:
    log.warning("Warning: %s, so necs takes %s.", reason, name)


def _refused(settings: type[Settings], preset: str, options: Mapping[str, Any]) -> dict[str, bool]:
    """Return the keys that a model refuses, and for each whether it lacks the key altogether."""
    config = merge(read_preset("model", preset), options)
    try:
        settings.model_validate({key: x for key, x in config.items() if key != "kind"})
    except ValidationError as error:
        return {
            ".".join(map(str, problem["loc"])): problem["type"] == "extra_forbidden"
            for problem in error.errors()
        }
    return {}


def _checkpoints(folder: Path) -> Iterator[Path]:
    """Yield those of a run, and of the members or the jobs in an ensemble, a study or a sweep."""
    yield from folder.glob("checkpoints/last.ckpt")
    for part in folder.glob("*/"):
        if part.name.isdecimal() or (part.name == "ensemble" and (folder / "steps.json").exists()):
            yield from _checkpoints(part)


@lru_cache(maxsize=4096)  # as every job of a sweep looks at all others
def _is_earlier_run(file: Path, modified: int) -> bool:
    try:
        # Mapped, so that the weights are not read.
        stored = torch.load(file, map_location="cpu", weights_only=True, mmap=True)
        kind = stored["model"]["config"]["kind"]
        return kind == ChoosingSimulator.kind and began_in(stored) <= _LAST_FORMAT
    except Exception:  # the run that owns a damaged file will say so
        return False


def _is_earlier_study(journal: Path) -> bool:
    try:
        kind = json.loads(journal.read_bytes())["settings"]["model"]["kind"]
    except (OSError, ValueError, LookupError, TypeError):  # there is none, or the study refuses it
        return False
    return kind == ChoosingSimulator.kind
