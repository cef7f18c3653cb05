"""What an output folder holds already, and whether a command may write there."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from necs.errors import NecsError
from necs.files.disk import PARTIAL, atomic
from necs.files.text import parse_yaml

_CONFIG = "config.yaml"
_HEADER = "# The resolved config of a necs command.\n"
_STAMP = "# The digest of the command's options is {}.\n"
_RESULTS = (
    "model.pt",
    "checkpoints",
    "report.html",
    "trajectories*",
    "tracks.png",
    "site.png",
    "animation.gif",
    "people.csv",
    "metrics.json",
    "measures.csv",
    "scoreboard.csv",
    "figures",
    "results.csv",
    "summary.json",
    "findings.json",
)


class FinishedError(NecsError):
    """The folder holds all results of this very command."""


def require_free(out: Path, digest: str, last: str, others: tuple[str, ...] = ()) -> None:
    """Refuse a folder with results, which may be named in `others` too, unless they are unfinished.

    Unfinished results are those of the command with this `digest`, without a file that matches
    `last` or with one that is half written. That command writes each of them anew.
    """
    found = [file for pattern in (*_RESULTS, *others) for file in out.glob(pattern)]
    taken = [file.name for file in found if _holds_something(file)]
    config = (out / _CONFIG).read_bytes() if (out / _CONFIG).exists() else _HEADER.encode()
    if not config.startswith(_HEADER.encode()):
        taken.append(_CONFIG)
    refusal = f"{out} already holds {', '.join(taken[:5])}; choose another out="
    if not config.startswith((_HEADER + _STAMP.format(digest)).encode()):
        if taken:
            raise NecsError(refusal)
    elif any(out.glob(last)) and not any(out.glob(PARTIAL)):
        raise FinishedError(refusal)
    for folder in (out, *filter(Path.is_dir, found)):
        for file in folder.glob(PARTIAL):
            file.unlink()


def _holds_something(path: Path) -> bool:
    return not path.is_dir() or any(not file.match(PARTIAL) for file in path.iterdir())


def write_config(config: Mapping[str, Any], digest: str, out: Path) -> None:
    text = yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
    with atomic(out / _CONFIG) as partial:
        partial.write_bytes((_HEADER + _STAMP.format(digest) + text).encode())


def read_config(out: Path) -> dict[str, Any]:
    """Return the config that an earlier command left in `out`, or an empty one."""
    config = parse_yaml(file.read_text("utf-8")) if (file := out / _CONFIG).exists() else {}
    return config if isinstance(config, dict) else {}
