"""Checkpoints that are whole, versioned, and tied to their run."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lightning.pytorch.plugins.io import CheckpointIO

from necs.core.errors import NecsError
from necs.core.segment import Segment
from necs.models.base import Model
from necs.models.storage import CHECKPOINT_FORMAT, contents_of

CHECKPOINT = Path("checkpoints/last.ckpt")


class Checkpoints(CheckpointIO):
    """Stamps each checkpoint with the `run` that it belongs to, and refuses any other."""

    def __init__(self, model: Model, run: Mapping[str, Any]) -> None:
        super().__init__()
        self.model = model
        self.run = dict(_flatten(run))

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        CHECKPOINT_FORMAT.write(
            checkpoint | {"run": self.run, "model": contents_of(self.model)}, Path(path)
        )

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = CHECKPOINT_FORMAT.read(Path(path))
        if other := [key for key, value in checkpoint["run"].items() if self.run.get(key) != value]:
            raise NecsError(
                f"{Path(path).parents[1]} holds a run that differs in {', '.join(other[:4])}; "
                "repeat its settings to resume it, or choose another out="
            )
        return checkpoint

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def digest(segments: Sequence[Segment]) -> str:
    """Return a fingerprint of the tracks, which survives moving the data's files."""
    hasher = hashlib.blake2b(digest_size=16)
    for segment in segments:
        tracks = segment.tracks
        for values in (tracks.position, tracks.learnable(), tracks.people.goal):
            hasher.update(values.numpy().tobytes())
    return hasher.hexdigest()


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
