"""Checkpoints that are whole, versioned, and tied to their run."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lightning.pytorch.plugins.io import CheckpointIO

from necs.errors import NecsError
from necs.files.settings import flatten
from necs.legacy import runs as earlier
from necs.models.base import Model
from necs.store.catalogue import config_of, model_from_config
from necs.store.storage import CHECKPOINT_FORMAT, contents_of

log = logging.getLogger(__name__)

CHECKPOINT = Path("checkpoints/last.ckpt")


def other_run(folder: Path, keys: Sequence[str], hint: str = "") -> NecsError:
    """Return the refusal of a folder whose run differs in `keys`."""
    return NecsError(
        f"{folder} holds a run that differs in {', '.join(keys[:4])}; repeat its settings to "
        f"resume it, or choose another out={hint}"
    )


def differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """Return the keys whose `stored` value is not the `given` one. Most newer keys do not count."""
    now, then = flatten(given), flatten(stored)
    implied = {key: value for key, value in earlier.IMPLIED.items() if then and key in now}
    return [key for key, value in (implied | then).items() if now.get(key) != value]


class Checkpoints(CheckpointIO):
    """Stamps each checkpoint with the `run` that it belongs to, and refuses any other.

    Its `model` is the given one, unless the run in the folder began with other presets. What is
    stored there is kept until the next checkpoint is saved, as several stages of a run ask for it.
    """

    def __init__(self, model: Model, out: Path) -> None:
        super().__init__()
        self.path, self.model = out / CHECKPOINT, model
        self.run: dict[str, Any] = {}
        self.began_in = CHECKPOINT_FORMAT.version
        self.caveat: str | None = None  # why the run goes on with tracks other than its own
        self._stored = CHECKPOINT_FORMAT.read(self.path) if self.path.exists() else None
        now, own = config_of(model), model.provenance
        if self._stored and (then := earlier.config_as_it_began(now, self._stored)) != now:
            log.info("This run began with the model and recipe of an earlier necs, and keeps them.")
            self.model = model_from_config(then, own.site, own.step)

    def claim(
        self, run: Mapping[str, Any], spans: Mapping[str, tuple[float, float]], steps_given: bool
    ) -> None:
        """Take the folder for the `run` on data of these `spans`, or refuse if it holds another."""
        self.run = flatten(run)
        if not (stored := self._stored):
            return
        other_tracks = stored["run"]["data"] != run["data"]
        if other_tracks and earlier.is_remade(stored, spans, self.model.provenance.step):
            # Unless the user gave it, the number of steps follows from that of the segments.
            keys = ["data"] if steps_given else ["data", "trainer.max_steps"]
            stored["run"] |= {key: self.run[key] for key in keys}
            self.caveat = earlier.REMADE
        self.load_checkpoint(self.path)

    def hand_back(self, given: Model) -> None:
        """Leave the result in the model that the caller holds."""
        if self.model is not given:
            earlier.hand_back(given, self.model)

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        stamp = {"run": self.run, "began_in": self.began_in, "model": contents_of(self.model)}
        CHECKPOINT_FORMAT.write(checkpoint | stamp, Path(path))
        self._stored = None

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = dict(self._stored or CHECKPOINT_FORMAT.read(Path(path)))
        if other := differences(checkpoint["run"], self.run):
            raise other_run(Path(path).parents[1], other, earlier.hint_for(checkpoint, other))
        self.began_in = earlier.began_in(checkpoint)
        return checkpoint

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)
