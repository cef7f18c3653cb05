"""The `necs` command: the only place that knows Hydra."""

import atexit
import gc
import os
import sys
import time
from collections.abc import Sequence

from necs.errors import NecsError, explain
from necs.machine.signals import Terminated, ending_on_sigterm

_COMMANDS = {
    "study": "discover, train, evaluate and probe within a time budget, and write one report",
    "discover": "find the force between strangers from recorded steps, and fit formulas to it",
    "train": "learn a simulator from tracks, or calibrate an analytic one",
    "simulate": "run a simulator on recorded entries or a scenario",
    "forecast": "forecast where people will be, from their past alone",
    "compare": "run scenarios or simulators side by side, with their differences",
    "rimea": "run the sixteen verification tests of the RiMEA guideline on a simulator",
    "scenario": "write the demand of a recording as a scenario",
    "evaluate": "score simulators against the recording",
    "probe": "run virtual experiments on simulators",
    "figures": "draw Figures 2 and 3 of Minartz et al. (2025) for your simulators and tracks",
    "inspect": "show what is understood of tracks or a floor plan, and draw them",
    "convert": "write tracks as CSV, Parquet or Jülich text",
    "download": "fetch a public data set",
}
_USAGE = "\n".join(
    [
        "usage: necs COMMAND [key=value ...]\n",
        *(f"  {name:<10}{purpose}" for name, purpose in _COMMANDS.items()),
        "\n`necs COMMAND --help` gives an example and explains each key.",
        "NECS_DEBUG=1 shows tracebacks.",
    ]
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake ends in one short message."""
    began = time.monotonic()
    command, *overrides = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help"):
        sys.stdout.write(f"{_USAGE}\n")  # in one piece, so that `| head` breaks no pipe
        return 0
    if command not in _COMMANDS:
        print(f"error: '{command}' is not a command\n{_USAGE}", file=sys.stderr)
        return 2
    if arguments is None and command in ("inspect", "convert"):
        _collect_less_garbage()
    try:
        with ending_on_sigterm():
            from necs.cli.launch import launch

            launch(command, overrides, began)
    except (NecsError, OSError) as error:
        if os.environ.get("NECS_DEBUG"):
            raise
        print(f"error: {explain(error)}", file=sys.stderr)
        return 1
    except Terminated as interrupt:
        print(f"\nStopped by SIGTERM. {interrupt}".rstrip(), file=sys.stderr)
        return 143
    except KeyboardInterrupt as interrupt:
        print(f"\nInterrupted. {interrupt}".rstrip(), file=sys.stderr)
        return 130
    return 0


def _collect_less_garbage() -> None:
    """A short command would spend a fifth of its time on searching the libraries for cycles."""
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
