"""`model.pt`: a model with all that it needs to run."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from necs.crowd import Noise, Tracks
from necs.crowd.rollout import rollout
from necs.errors import NecsError, about
from necs.files.disk import StoredFormat, user_path
from necs.files.settings import Settings, merge, preset_names, read_preset
from necs.geometry.site import Site
from necs.legacy import routing
from necs.models.authors import state_dict
from necs.models.base import Model
from necs.models.experience import Experience
from necs.models.intentions import Intentions
from necs.models.plugins import TARGET
from necs.models.recipe import Calibration
from necs.store.catalogue import LEARNED, analytic_presets, config_of, model_from_config

MODEL_FILE = "model.pt"
PRETRAINED = "pretrained"
# A sweep over seeds: 0/model.pt and so on.
SHIPPED = Path(__file__).parents[1] / "models" / PRETRAINED
_KEYS = ("config", "step", "site", "trained_on", "trained_spans", "experience", "state")
_FORMAT = StoredFormat("necs model", version=8, keys=_KEYS)
CHECKPOINT_FORMAT = StoredFormat("necs checkpoint", version=8, keys=("model", "run"))


class _JamRules(Settings):
    jam_rules: bool


def save_simulator(model: Model, path: str | PathLike[str]) -> None:
    """Write a model to a file, whole or not at all.

    Args:
        model: A learned or analytic model. Save a plain `Simulator` of your own with torch.
        path: The file, or an existing folder in which it is called `model.pt`.
    """
    require_model(model)
    if (file := user_path(path)).suffix == ".ckpt":
        raise NecsError(f"{file.name} is the name of a checkpoint; end it in .pt")
    _FORMAT.write(contents_of(model), file / MODEL_FILE if file.is_dir() else file)


def require_model(model: object) -> Model:
    """Refuse a simulator that necs could not make again from a file."""
    name = type(model).__name__
    if not isinstance(model, Model):
        raise NecsError(
            f"{name} has nothing to train, and is not one of necs's models; simulate with it as it "
            "is and use torch.save, or derive it from necs.TrainableSimulator"
        )
    if not hasattr(model, "settings"):
        raise NecsError(
            f"necs does not know the options of a {name} that its constructor has made; make it "
            f"with necs.build_model({name}, data)"
        )
    return model


def contents_of(model: Model) -> dict[str, Any]:
    own = model.provenance
    return {
        "config": config_of(model),
        "step": own.step,
        "site": None if own.site is None else own.site.to_dict(),
        "trained_on": own.data,
        "trained_spans": dict(own.spans),
        "preparation": dict(own.preparation),
        "resampled": own.resampled,
        "experience": None if own.experience is None else vars(own.experience),
        "intentions": None if own.intentions is None else dict(own.intentions.state_dict()),
        "state": {k: x.cpu() if torch.is_tensor(x) else x for k, x in model.state_dict().items()},
    }


def load_simulator(name: str | PathLike[str], **changes: Any) -> Model:
    """Return an analytic model by its name, or a stored model.

    Args:
        name: A preset of `conf/model`, a run folder, a `model.pt` or a checkpoint. `pretrained` is
            the first of the models that come with necs, which run on any site, and
            `pretrained_energy` that of earlier releases. A state dict in the layout of Minartz et
            al. (2025) gives their model, on `site=platform`. A model's name wins over a folder of
            the same name, so write `./name` for the folder.
        **changes: Options of the model, such as `temperature=0`. The class of a user's network
            must be installed, imported already, or given as `_target_`. An option that only
            `pretrained_energy` has makes `pretrained` mean that.

    Returns:
        The simulator, in evaluation mode.
    """
    if isinstance(name, str) and name in preset_names("model"):
        return model_from_config(merge(read_preset("model", name), changes)).eval()
    if shipped := _shipped_name(name, changes):
        return _shipped_member(shipped, 0, changes)
    return _load(user_path(name), changes, str(name))


def _shipped_name(name: object, changes: Mapping[str, Any]) -> str | None:
    """Return which of the models that come with necs is meant, if any."""
    if name == PRETRAINED and (reason := routing.by_options_of_pretrained(changes)):
        routing.announce(reason, name := routing.PRETRAINED)
    return str(name) if name in (PRETRAINED, routing.PRETRAINED) else None


def _shipped_member(name: str, number: int, changes: Mapping[str, Any]) -> Model:
    model = _load(_shipped(name)[number], changes, name)
    if name == PRETRAINED:
        model.provenance.earlier = partial(_earlier_member, number, changes)
    return model


def _earlier_member(number: int, changes: Mapping[str, Any], data: object) -> Model:
    return _shipped_member(routing.PRETRAINED, number, changes)


def _load(path: Path, changes: Mapping[str, Any], name: str) -> Model:
    content = _read(_model_file(path))
    model = _restored(content, changes, name)
    own = model.provenance
    own.data, own.spans = content["trained_on"], content["trained_spans"]
    own.resampled = content.get("resampled", False)
    if experience := content["experience"]:
        own.experience = Experience(**experience)
    if weights := content.get("intentions"):
        own.intentions = Intentions.of(weights)
    own.preparation = content.get("preparation") or _implied_preparation(own.experience)
    return model.eval()


def _implied_preparation(seen: Experience | None) -> dict[str, Any]:
    """Files before version 7 show only whether anybody in their training had a destination."""
    aimless = seen is not None and len(seen.spots) > 0 and not seen.spots[:, -1].any()
    return {"destination": "none"} if aimless else {}


def _restored(content: Mapping[str, Any], changes: Mapping[str, Any], name: str) -> Model:
    site = None if content["site"] is None else Site.from_dict(content["site"])
    stored = {key: value for key, value in content["config"].items() if key != TARGET}
    state, step = content["state"], content["step"]
    if "jam_rules" in changes and "jam_rules" not in stored and state:
        # Any simulator may ask for them, though only some networks have the key.
        others = {key: value for key, value in changes.items() if key != "jam_rules"}
        model = _restored(content, others, name)
        model.jam_rules = _JamRules.parse({"jam_rules": changes["jam_rules"]}, "model").jam_rules
        return model
    model = model_from_config(merge(stored, changes), site, step)
    if changes.keys() - {TARGET} and "." in model.kind:  # a user's class
        before = model_from_config({**changes, **stored, TARGET: type(model)}, site, step)
        state = state | _changed_buffers(state, before, model)
    try:
        model.load_state_dict(state)
    except RuntimeError:
        why = f" with {', '.join(changes)} changed; that needs a new training run" * bool(changes)
        raise NecsError(f"the weights in {name} do not fit its config{why}") from None
    return model


def _changed_buffers(state: Mapping[str, Any], before: Model, after: Model) -> dict[str, Any]:
    """Return the buffers that a constructor sets from changed options, which `state` would undo."""
    old, new = dict(before.named_buffers()), dict(after.named_buffers())
    changed = [key for key in set(state).intersection(old, new) if not old[key].equal(new[key])]
    if trained := [key for key in changed if not state[key].equal(old[key])]:
        raise NecsError(f"that change would reset `{min(trained)}`, so it needs a new training run")
    return {key: new[key] for key in changed}


@torch.no_grad()
def require_storable(model: Model, tracks: Tracks) -> None:
    """Refuse a user's network that would move a crowd otherwise once it is saved and loaded."""
    if model.kind in LEARNED:
        return
    tracks = tracks.window(int(tracks.learnable().any(1).int().argmax()), 3)
    tracks = tracks.to(model.anchor.device, model.anchor.dtype)
    expected = rollout(model.eval(), tracks, Noise(0)).position
    with suppress(NecsError):
        loaded = _restored(contents_of(model), {}, "").to(model.anchor).eval()
        if torch.allclose(rollout(loaded, tracks, Noise(0)).position, expected, atol=1e-4):
            return
    raise NecsError(
        f"{model.kind} would move otherwise once it is stored. Keep what it draws or learns in "
        "parameters or buffers that its constructor registers, and let `forward` draw from `noise`"
    )


def _read(file: Path) -> dict[str, Any]:
    if file.suffix == ".ckpt":
        return CHECKPOINT_FORMAT.read(file)["model"]
    content = _FORMAT.load(file)
    if not state_dict.is_state_dict(content):
        return _FORMAT.check(content, file)
    with about(f"{file} is not a whole state dict of the NeCS authors' model"):
        config = merge(read_preset("model", "paper"), state_dict.sizes_of(content))
        model = model_from_config(config, Site.preset(state_dict.SITE), state_dict.STEP)
        state_dict.load_weights(model.get_submodule("network"), content)
    return contents_of(model)


def load_ensemble(name: str | PathLike[str], **changes: Any) -> list[Model]:
    """Return the members of an ensemble, so that a probe can show how far they agree.

    Args:
        name: The folder of an ensemble or of a sweep over seeds, `pretrained`, or anything that
            `load_simulator` takes.
        **changes: Options of all members, such as `temperature=0`.

    Returns:
        The members in their order. A single model is an ensemble of one.
    """
    if shipped := _shipped_name(name, changes):
        count = len(_shipped(shipped))
        return [_shipped_member(shipped, number, changes) for number in range(count)]
    jobs = numbered_runs(user_path(name))
    if not jobs or name in preset_names("model"):
        return [load_simulator(name, **changes)]
    return require_alike([load_simulator(job, **changes) for job in jobs], name)


def require_alike(models: list[Model], folder: object) -> list[Model]:
    """Return the members of an ensemble, unless they differ in more than their seed."""
    kinds = [(_chosen(x), x.provenance.site, x.provenance.step, x.provenance.data) for x in models]
    if any(kind != kinds[0] for kind in kinds):
        raise NecsError(
            f"the runs in {folder} differ in more than their seed; name them one by one, or open "
            "a sweep with necs.load_sweep"
        )
    return models


def _chosen(model: Model) -> dict[str, Any]:
    """Return the config without the parameters that calibration has set."""
    config = config_of(model)
    fitted = model.recipe.ranges if isinstance(model.recipe, Calibration) else {}
    return {key: value for key, value in config.items() if not fitted.get(key)}


def _shipped(name: str) -> list[Path]:
    folder = SHIPPED if name == PRETRAINED else routing.SHIPPED
    if not (jobs := numbered_runs(folder)):
        raise NecsError(f"this copy of necs lacks its pretrained models in {folder}; reinstall it")
    return jobs


def numbered_runs(path: Path) -> list[Path]:
    """Return the run folders of an ensemble or a sweep; any other path has none."""
    if not path.is_dir() or (path / MODEL_FILE).exists():
        return []
    jobs = [job for job in path.iterdir() if job.is_dir() and job.name.isdecimal()]
    return sorted(jobs, key=lambda job: int(job.name))


def _model_file(path: Path) -> Path:
    if not path.exists():
        raise NecsError(
            f"there is no simulator '{path}'; name a run folder, a {MODEL_FILE}, or one of: "
            + ", ".join([PRETRAINED, *analytic_presets()])
        )
    if jobs := numbered_runs(path):
        raise NecsError(
            f"{path} is an ensemble or a sweep; name one of its runs, such as {jobs[0]}"
        )
    if path.is_dir() and not (path / MODEL_FILE).is_file():
        raise NecsError(
            f"{path} holds no {MODEL_FILE}; resume its training, or name its checkpoints/last.ckpt"
        )
    return path / MODEL_FILE if path.is_dir() else path


def short_names(names: Iterable[str]) -> dict[str, str]:
    """Map each name to the one that headings and legends show. No two of those are equal.

    A path keeps as few of its last parts as tell it from the other names, so that
    `runs/a/model.pt` and `runs/b` become `a` and `b`. A member keeps its ensemble's name, as in
    `a/0`. A name that is no path stays as it is.
    """
    choices = {name: _endings(name) for name in names}

    def is_free(ending: str, name: str) -> bool:
        return all(ending not in theirs for other, theirs in choices.items() if other != name)

    return {
        name: next((ending for ending in endings if is_free(ending, name)), name)
        for name, endings in choices.items()
    }


def _endings(name: str) -> list[str]:
    """Return what a name could be shortened to, the shortest first and the name itself last."""
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (pathlib raises for an unknown user)
    if not os.path.exists(path):  # noqa: PTH110 (and for a name that is too long)
        return [name]
    if path.is_file():
        path = path.parent if path.name == MODEL_FILE else path.with_suffix("")
    parts = path.parts
    endings = (str(Path(*parts[first:])) for first in reversed(range(len(parts))))
    return [*(ending for ending in endings if not ending.isdigit()), name]
