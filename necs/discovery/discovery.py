"""`discover`: what it takes, and what it returns."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from torch import Tensor

from necs.data.dataset import Dataset
from necs.data.settings import whole_step
from necs.discovery.field import force_field
from necs.discovery.findings import findings_of, ladder_of
from necs.discovery.formula import family_of
from necs.discovery.inquiry import Inquiry, investigate
from necs.discovery.tracker import Tracker
from necs.errors import NecsError
from necs.models.analytic.families import FAMILIES, Family
from necs.models.base import Model
from necs.recording import Recording
from necs.store.storage import load_simulator

Tracks = Dataset | Recording


@dataclass(frozen=True, eq=False)
class Discovery:
    """What recorded steps say of the force between strangers.

    Attributes:
        findings: The content of `findings.json`.
        ladder: A row for each hypothesis, with its `gain` and standard `error` in millinats a
            step, and its `share` of the free force's gain.
        field: The free force and the best formula's in m/s², by the place of one stranger.
    """

    findings: dict[str, Any]
    ladder: pd.DataFrame
    field: pd.DataFrame

    def simulator(self) -> Model:
        """Return the best of the shipped formulas as a model.

        Returns:
            A `pair_law`, or `straight` if no formula was fitted.
        """
        model = self.findings["model"]
        return load_simulator(model["name"], **model["options"])


def discover(
    data: Tracks | Sequence[Tracks] | Mapping[str, Tracks],
    *,
    families: Sequence[str] | None = None,
    hypotheses: Sequence[Callable[..., Tensor]] = (),
    seed: int = 0,
    progress: bool = False,
) -> Discovery:
    """Put hypotheses on the force between strangers to recorded steps, and fit formulas to them.

    The work is shared among all usable cores. On macOS, on Windows and on a machine with a GPU, a
    script must make the call under `if __name__ == "__main__":`.

    Args:
        data: A data set, of which all splits are used, or a recording. Several of them, in a list
            or by name, give one comparison. Each keeps its site, and data sets must share a step.
        families: The names of the shipped formulas to fit. By default these are all of
            `exponential`, `ellipse`, `power_law` and `moussaid`.
        hypotheses: Formulas of your own. Each is a function `f(offset, own, other, strength=1.0,
            …)` that returns the force `[2]` in m/s² from one neighbour. It gets the walker's
            position less the neighbour's in m and the two velocities in m/s, as tensors `[2]`. Its
            further arguments are positive parameters, which are fitted from their defaults.
        seed: Decides the draws of the replays.
        progress: Whether to show progress bars.

    Returns:
        The answers, the ladder and the force field, for `write_discovery`.

    Raises:
        NecsError: If too few strangers meet. The message says how many more are needed.
    """
    chosen = choose_families(families, hypotheses)
    segments = {name: one.split("all") for name, one in _prepared(data).items()}
    *_, last = investigate(segments, chosen, seed, progress)
    return conclude(last)


def conclude(inquiry: Inquiry) -> Discovery:
    evidence, law = inquiry.evidence, inquiry.laws[0] if inquiry.laws else None
    field = force_field(evidence, inquiry.free, law, Tracker.of(evidence.steps).speed)
    return Discovery(findings_of(inquiry), ladder_of(inquiry), field)


def choose_families(
    names: Sequence[str] | None, hypotheses: Sequence[Callable[..., Tensor]] = ()
) -> list[Family]:
    names = list(FAMILIES) if names is None else [names] if isinstance(names, str) else names
    if unknown := [name for name in names if name not in FAMILIES]:
        raise NecsError(f"there is no family {unknown[0]!r}; choose from {', '.join(FAMILIES)}")
    own = list(map(family_of, [hypotheses] if callable(hypotheses) else hypotheses))
    try:
        pickle.dumps(own)  # as the workers will
    except (AttributeError, pickle.PicklingError):
        raise NecsError("define each hypothesis at the top level of a file or notebook") from None
    if len({family.name for family in own}) < len(own):
        raise NecsError("two hypotheses have one name; give each function a name of its own")
    return [*(FAMILIES[name] for name in dict.fromkeys(names)), *own]


def _prepared(data: Tracks | Sequence[Tracks] | Mapping[str, Tracks]) -> dict[str, Dataset]:
    if isinstance(data, Sequence) and not isinstance(data, str):
        names = [getattr(one, "source", "") for one in data]
        if len(set(names)) < len(names):
            names = [f"{number + 1}:" for number in range(len(names))]
        data = dict(zip(names, data, strict=True))
    named = data if isinstance(data, Mapping) else {"": data}
    if not named or not all(isinstance(one, Tracks) for one in named.values()):
        raise NecsError("discover takes what load_data or load_recordings returns, or several")
    steps = [one.step for one in named.values() if isinstance(one, Dataset)]
    tables = [one.table for one in named.values() if isinstance(one, Recording)]
    step = steps[0] if steps else whole_step(tables)
    return {
        str(name): one if isinstance(one, Dataset) else Dataset.from_recording(one, step=step)
        for name, one in named.items()
    }
