"""Checkpoints that are whole, versioned, and tied to their run."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.plugins.io import CheckpointIO

from necs.core.errors import NecsError
from necs.models.base import Model
from necs.models.storage import CHECKPOINT_FORMAT, contents_of
from necs.training.first_release import began_in

CHECKPOINT = Path("checkpoints/last.ckpt")


class Checkpoints(CheckpointIO):
    """Stamps each checkpoint with the `run` that it belongs to, and refuses any other."""

    def __init__(self, model: Model, run: Mapping[str, Any]) -> None:
        super().__init__()
        self.model = model
        self.run = dict(_flatten(run))
        self.began_in = CHECKPOINT_FORMAT.version

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        stamp = {"run": self.run, "began_in": self.began_in, "model": contents_of(self.model)}
        CHECKPOINT_FORMAT.write(checkpoint | stamp, Path(path))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = CHECKPOINT_FORMAT.read(Path(path))
        if other := [key for key, value in checkpoint["run"].items() if self.run.get(key) != value]:
            raise NecsError(
                f"{Path(path).parents[1]} holds a run that differs in {', '.join(other[:4])}; "
                "repeat its settings to resume it, or choose another out="
            )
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
