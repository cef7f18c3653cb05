"""Checkpoints that are whole, versioned, and tied to their run."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lightning.pytorch.plugins.io import CheckpointIO

from necs.errors import NecsError
from necs.models.base import Model
from necs.models.storage import CHECKPOINT_FORMAT, contents_of
from necs.training.first_release import began_in

CHECKPOINT = Path("checkpoints/last.ckpt")
_IMPLIED = {"model.pair_force": False}  # by a run that began before the option existed
_JITTER = (
    ". It began with necs 0.1, which split tracks at every fast step, so on jittery tracks add "
    "data.cleaning.jump_window=0"
)


def other_run(folder: Path, keys: Sequence[str], hint: str = "") -> NecsError:
    """Return the refusal of a folder whose run differs in `keys`."""
    return NecsError(
        f"{folder} holds a run that differs in {', '.join(keys[:4])}; repeat its settings to "
        f"resume it, or choose another out={hint}"
    )


def differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """Return the keys whose `stored` value is not the `given` one. Most newer keys do not count."""
    now, then = dict(_flatten(given)), dict(_flatten(stored))
    implied = {key: value for key, value in _IMPLIED.items() if then and key in now}
    return [key for key, value in (implied | then).items() if now.get(key) != value]


class Checkpoints(CheckpointIO):
    """Stamps each checkpoint with the `run` that it belongs to, and refuses any other.

    The one that is `stored` in the run's folder is kept until the next is saved, as several stages
    of a resuming run ask for it.
    """

    def __init__(self, model: Model, run: Mapping[str, Any], stored: dict[str, Any] | None) -> None:
        super().__init__()
        self.model = model
        self.run = dict(_flatten(run))
        self.began_in = CHECKPOINT_FORMAT.version
        self._stored = stored

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        stamp = {"run": self.run, "began_in": self.began_in, "model": contents_of(self.model)}
        CHECKPOINT_FORMAT.write(checkpoint | stamp, Path(path))
        self._stored = None

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = dict(self._stored or CHECKPOINT_FORMAT.read(Path(path)))
        if other := differences(checkpoint["run"], self.run):
            hint = _JITTER if "data" in other and began_in(checkpoint) == 1 else ""
            raise other_run(Path(path).parents[1], other, hint)
        self.began_in = began_in(checkpoint)
        return checkpoint

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
