"""The networks that a user has offered: by installing them, or by naming them to a command.

A stored model says which class it needs, but only a class that has been offered is ever imported.
This module loads no torch, since every command asks it for the names of the models.
"""

import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name

from necs.errors import NecsError

TARGET = "_target_"  # Hydra's key for the class that a config describes
_GROUP = "necs.models"
_NAMED = "NECS_NAMED_MODELS"  # in the environment, so that a command's workers inherit it


def installed_models() -> dict[str, str]:
    """Return the import path of each class that an installed package declares, by its name."""
    return _declared(tuple(sys.path))


@cache
def _declared(path: tuple[str, ...]) -> dict[str, str]:
    """A search reads a file of every package on the `path`, and a command asks several times."""
    return {one.name: f"{one.module}.{one.attr}" for one in entry_points(group=_GROUP)}


def offered_targets() -> list[str]:
    return [*os.environ.get(_NAMED, "").split(), *installed_models().values()]


@contextmanager
def offering(targets: Iterable[str], folders: Iterable[Path]) -> Iterator[None]:
    """Offer classes during the block. `folders` are searched after all installed packages."""
    before, added = os.environ.get(_NAMED, ""), [str(folder.resolve()) for folder in folders]
    os.environ[_NAMED] = " ".join([*targets, before])
    sys.path += (added := [x for x in dict.fromkeys(added) if x not in sys.path])
    try:
        yield
    finally:
        os.environ[_NAMED] = before
        sys.path[:] = [x for x in sys.path if x not in added]


def import_target(target: str) -> object:
    """Import what the user has named. An error within their own code keeps its traceback."""
    try:
        return resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        if any(frame.name == "<module>" for frame in frames):
            raise
        raise NecsError(
            f"cannot import model.{TARGET}={target}: {error}. Write it as module.Class, and "
            "install that module, or keep its file under --config-dir or in the current folder"
        ) from error
