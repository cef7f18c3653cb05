"""What the studies of the papers share: their options, figures and table of findings."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from matplotlib.figure import Figure

from necs import NecsError
from necs.machine.workers import find_device

# Statistics that the comparisons of models leave out, as they take long.
UNUSED = [
    *("fundamental_diagram", "velocity_field", "positions", "pair_distribution", "flow"),
    *("journeys", "lines", "crowding", "groups", "paths", "collisions"),
]
_VERDICTS = {True: "reproduces", False: "does not reproduce", None: "no verdict"}


def arguments(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, help=f"by default outputs/{name}, or {name}_quick")
    parser.add_argument("--quick", action="store_true", help="tiny samples, to see that it runs")
    parser.set_defaults(name=name)
    return parser


def launch(main: Callable[[], object]) -> None:
    """End a user's mistake with its message alone."""
    try:
        main()
    except (NecsError, OSError) as error:
        raise SystemExit(f"error: {error}") from None
    except KeyboardInterrupt:
        raise SystemExit("Interrupted.") from None


def parse_with_device(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Parse the command line with a `--device`, and refuse one that is not present."""
    parser.add_argument("--device", default="cpu", help="of necs's simulators, such as cuda")
    options = parser.parse_args()
    find_device(options.device, "--device")
    return options


def to_its_end(action: Callable[[], object], device: str) -> Callable[[], None]:
    """Return the action such that it can be timed: a GPU goes on working after a call returns."""

    def whole() -> None:
        action()
        if torch.device(device).type != "cpu":
            torch.accelerator.synchronize(device)

    return whole


def unanimous(outcomes: Iterable[bool]) -> bool | None:
    """Return what all choices of an analysis agree on, or None if the result swings with them."""
    found = set(map(bool, outcomes))
    return found.pop() if len(found) == 1 else None


def panels(rows: int, columns: int, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.7 * columns, 3.1 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **shared)


class Study:
    def __init__(self, options: argparse.Namespace) -> None:
        self.quick: bool = options.quick
        self.out: Path = options.out or Path("outputs", options.name + "_quick" * self.quick)
        if (self.out / "findings.csv").exists():
            raise NecsError(f"{self.out} already holds findings; choose another --out")
        self.out.mkdir(parents=True, exist_ok=True)
        self._findings: list[tuple[str, str, str, str]] = []

    def add(self, finding: str, published: str, measured: str, holds: bool | None) -> None:
        """`holds` is None where the data cannot tell, or the paper makes no claim."""
        verdict = _VERDICTS[None if holds is None or self.quick else bool(holds)]
        self._findings.append((finding, published, measured, verdict))
        print(
            f"{finding}: {verdict}\n  published: {published}\n  measured:  {measured}", flush=True
        )

    def save(self, figure: Figure, name: str) -> None:
        for suffix in ("png", "pdf"):
            figure.savefig(self.out / f"{name}.{suffix}", dpi=150)

    def finish(self) -> pd.DataFrame:
        table = pd.DataFrame(
            self._findings, columns=["finding", "published", "measured", "verdict"]
        )
        table.to_csv(self.out / "findings.csv", index=False)
        print(f"Wrote findings.csv and the figures to {self.out}")
        return table
