"""Writing files whole or not at all, and reading our own stored formats."""

import io
import json
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from necs.core.errors import NecsError


def user_path(name: str | os.PathLike[str]) -> Path:
    """Expand a leading ~, which the shell leaves alone after `key=`."""
    try:
        return Path(name).expanduser()
    except RuntimeError:
        raise NecsError(f"{name} names no home folder; write ~/ for your own") from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.stem}.{secrets.token_hex(4)}.partial{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(content: Mapping[str, Any], path: Path) -> None:
    with atomic(path) as partial:
        partial.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_table(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as partial:
        table.to_csv(partial, index=False, encoding="utf-8")


@dataclass(frozen=True)
class StoredFormat:
    """A versioned file of tensors and plain containers, which loads without running code."""

    name: str
    version: int

    def write(self, content: Mapping[str, Any], path: Path) -> None:
        libraries = {name: version(name) for name in ("necs", "torch", "torch-geometric")}
        header = {"format": self.name, "format_version": self.version, "libraries": libraries}
        # torch's own writer turns a full disk into an error that does not say so.
        buffer = io.BytesIO()
        torch.save({**content, **header}, buffer)
        with atomic(path) as partial:
            partial.write_bytes(buffer.getbuffer())

    def read(self, path: Path) -> dict[str, Any]:
        data = io.BytesIO(path.read_bytes())
        try:
            content = torch.load(data, map_location="cpu", weights_only=True)
        except Exception as error:  # damage surfaces as any of a dozen types
            raise NecsError(f"{path} is damaged, or is not a {self.name} file") from error
        if not isinstance(content, dict) or content.get("format") != self.name:
            raise NecsError(f"{path} is not a {self.name} file")
        if content["format_version"] > self.version:
            raise NecsError(
                f"{path} has format version {content['format_version']}, and this necs reads up "
                f"to {self.version}; upgrade necs"
            )
        return content
