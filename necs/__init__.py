"""Learn a crowd simulator from pedestrian tracks, and use it as a laboratory.

The names in `__all__` are the public API. Everything else may change between releases.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

# Names load on first use, so that `necs --help` need not wait for torch. Type checkers read the
# same file, so there is one list.
_HOMES = {
    name.name: str(line.module)
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(line, ast.ImportFrom)
    for name in line.names
}
__all__ = [name for name, home in _HOMES.items() if home != __name__]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'necs' has no attribute '{name}'")
    if _HOMES[name] == __name__:
        return import_module(f"necs.{name}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(_HOMES)
