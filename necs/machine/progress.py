"""Showing how far long work has come, on a terminal and in a log."""

import os
import sys
import time
from typing import Any

from tqdm import tqdm

_PAUSE = 30.0  # s between the lines of a log


class ProgressBar(tqdm):
    """tqdm's bar, which `TQDM_DISABLE` silences even where the caller asks for it.

    A pipe or a file keeps every redrawing of a bar, so it gets a plain line now and then instead.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._in_log, self._last_line = not _is_watched(), time.monotonic()
        if self._in_log:
            options |= {"leave": False, "bar_format": "{l_bar} after {elapsed}{postfix}"}
        silenced = os.environ.get("TQDM_DISABLE", "").lower() not in ("", "0", "false")
        disable = silenced or bool(options.get("disable"))
        super().__init__(*arguments, **options | {"disable": disable})

    def display(self, msg: str | None = None, pos: int | None = None) -> Any:
        if not self._in_log:
            return super().display(msg, pos)
        if msg is None and time.monotonic() - self._last_line >= _PAUSE:
            self._last_line = time.monotonic()
            print(str(self).replace("|", "", 1), file=self.fp, flush=True)
        return False

    def clear(self, nolock: bool = False) -> None:
        if not self._in_log:
            super().clear(nolock)


def _is_watched() -> bool:
    """Whether errors go to a terminal or a notebook, either of which can draw a line again."""
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
