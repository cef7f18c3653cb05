"""`model.pt`: a model with all that it needs to run."""

from os import PathLike
from pathlib import Path
from typing import Any

from necs.core.errors import NecsError
from necs.core.files import StoredFormat
from necs.core.settings import merge, preset_names, read_preset
from necs.core.site import Site
from necs.models.base import Model
from necs.models.catalogue import config_of, model_from_config

MODEL_FILE = "model.pt"
_FORMAT = StoredFormat("necs model", version=1)


def save_simulator(model: Model, path: str | PathLike[str]) -> None:
    """Write a model as tensors and plain containers, whole or not at all."""
    content = {
        "config": config_of(model),
        "step": model.step,
        "site": None if model.site is None else model.site.to_dict(),
        "trained_on": model.trained_on,
        "state": {name: values.cpu() for name, values in model.state_dict().items()},
    }
    _FORMAT.write(content, Path(path))


def load_simulator(name: str | PathLike[str], **changes: Any) -> Model:
    """Return an analytic model by its name, or the model in a run folder or `model.pt`.

    `changes` replace options of the model's config, such as `temperature=0`. A model's name wins
    over a folder of the same name: write `./name` for the folder.
    """
    if isinstance(name, str) and name in preset_names("model"):
        return model_from_config(merge(read_preset("model", name), changes)).eval()
    content = _FORMAT.read(_model_file(Path(name).expanduser()))
    site = None if content["site"] is None else Site.from_dict(content["site"])
    model = model_from_config(merge(content["config"], changes), site, content["step"])
    try:
        model.load_state_dict(content["state"])
    except RuntimeError:
        raise NecsError(
            f"the weights in {name} do not fit its config"
            + (
                f" with {', '.join(changes)} changed; that needs a new training run"
                if changes
                else ""
            )
        ) from None
    model.trained_on = content["trained_on"]
    return model.eval()


def _model_file(path: Path) -> Path:
    if not path.exists():
        presets = preset_names("model")
        analytic = [name for name in presets if read_preset("model", name)["kind"] != "neural"]
        raise NecsError(
            f"there is no simulator '{path}'; name a run folder, a {MODEL_FILE}, or one of: "
            + ", ".join(analytic)
        )
    if path.is_dir() and not (path / MODEL_FILE).is_file():
        raise NecsError(f"{path} holds no {MODEL_FILE}; if its training was cut short, resume it")
    return path / MODEL_FILE if path.is_dir() else path
