"""Loading a shipped probe by name, and running any probe on simulators and ensembles."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import pandas as pd
import torch
from pydantic import create_model
from torch.nn.utils import parameters_to_vector

from necs.crowd import Simulator
from necs.errors import NecsError
from necs.files.settings import Settings, merge, read_preset
from necs.machine.progress import ProgressBar
from necs.models.base import is_learned, provenance_of
from necs.models.experience import walking_speed
from necs.probes.counterflow import counterflow
from necs.probes.crowds import crowd_gap, nbody
from necs.probes.fields import avoidance_field, companion_field, parallel_field
from necs.probes.law.probe import law
from necs.probes.probe import Ensemble, Examined, Probe, ProbeResult, Unpaced
from necs.probes.verdict import caveat

# Each takes the keys of its file in `conf/probe`, and its annotations say which values are valid.
_PROBES: dict[str, Callable[..., Probe]] = {
    build.__name__: build
    for build in (
        counterflow,
        avoidance_field,
        parallel_field,
        companion_field,
        nbody,
        crowd_gap,
        law,
    )
}
# m/s, as Minartz et al. (2025) have them. They hold where no simulator has training data.
PUBLISHED_SPEEDS = {
    "counterflow": 0.5,
    "avoidance_field": 1.0,
    "parallel_field": 1.34,
    "companion_field": 1.34,
    "nbody": 0.925,
    "crowd_gap": 0.925,
}


def load_probe(name: str, **changes: Any) -> Probe:
    """Return one of the shipped probes.

    Args:
        name: The name of a file in `conf/probe`, such as `counterflow` or `law`.
        **changes: Options that replace those of the file, such as `samples=1000`. Without a
            `speed`, `run_probe` takes the median walking speed in the simulators' training data.

    Returns:
        The probe, for `run_probe`.

    Raises:
        NecsError: If there is no such probe, or an option is not valid.
    """
    if name not in _PROBES:
        raise NecsError(f"there is no probe called '{name}'; choose from {', '.join(_PROBES)}")
    options = merge(read_preset("probe", name), changes)
    del options["name"]
    if unpaced := name in PUBLISHED_SPEEDS and options["speed"] is None:
        options["speed"] = PUBLISHED_SPEEDS[name]
    arguments = inspect.signature(_PROBES[name]).parameters
    fields: dict[str, Any] = {key: (x.annotation, ...) for key, x in arguments.items()}
    settings = create_model(name, __base__=Settings, **fields).parse(options, "probe")
    build = partial(_PROBES[name], **settings.model_dump())
    probe = build()
    return replace(probe, _unpaced=Unpaced(build, probe)) if unpaced else probe


def all_probes(**changes: Any) -> list[Probe]:
    """Return every probe, and `nbody` in both of its layouts."""
    probes = [load_probe(name, **changes) for name in _PROBES]
    probes.insert(
        list(_PROBES).index("nbody") + 1, load_probe("nbody", layout="gaussian", **changes)
    )
    return probes


def run_probe(
    probe: Probe,
    simulators: Mapping[str, Simulator | Sequence[Simulator]],
    *,
    seed: int = 0,
    warm_up: bool | None = None,
    progress: bool = False,
) -> ProbeResult:
    """Run the same trials on each of several simulators.

    Args:
        probe: The virtual experiment, such as `load_probe("counterflow")`.
        simulators: The simulators by name. A sequence of them is an ensemble.
        seed: Selects the set-ups, their places and the random draws.
        warm_up: Whether each walker first approaches alone, as described for `Lab`.
        progress: Whether to show a progress bar.

    Returns:
        The measured values with their intervals, and a verdict for each simulator.
    """
    ensembles = _ensembles(simulators)
    origins = {name: provenance_of(members[0]) for name, members in ensembles.items()}
    seen = {name: own.experience for name, own in origins.items() if own.experience is not None}
    # All get the same trials, so the first that knows a speed gives it.
    pace = {}
    if probe._unpaced and (speed := next(filter(None, map(walking_speed, seen.values())), None)):
        probe, pace = probe._unpaced.at(speed, probe), {"speed_from_training_mps": speed}
    found: dict[str, Examined] = {}
    for name, members in ensembles.items():
        each = ProgressBar(members, f"{probe.name}, {name}", disable=not progress)
        experience = seen.get(name) or next(iter(seen.values()), None)
        found[name] = probe.examine(Ensemble(members, each, seed, warm_up, experience))
    curves = [
        rows.assign(simulator=name, member=number)[["simulator", "member", *probe.points, "value"]]
        for name, one in found.items()
        for number, rows in enumerate(one.members)
    ]
    tables = pd.concat({name: one.table for name, one in found.items()}, names=["simulator", None])
    return ProbeResult(
        probe,
        tables.reset_index("simulator").reset_index(drop=True),
        pd.concat(curves, ignore_index=True),
        {name: one.summary | caveat(ensembles[name]) | pace for name, one in found.items()},
        seen,
        {name: own.data for name, own in origins.items() if own.data},
        {name: one.law for name, one in found.items() if one.law is not None},
    )


def _ensembles(
    simulators: Mapping[str, Simulator | Sequence[Simulator]],
) -> dict[str, list[Simulator]]:
    ensembles = {
        name: [s] if isinstance(s, Simulator) else list(s) for name, s in simulators.items()
    }
    if not ensembles or not all(ensembles.values()):
        raise NecsError("simulators= is empty; name at least one, as in simulators=[power_law]")
    for name, members in ensembles.items():
        weights = [parameters_to_vector(m.parameters()) for m in members if is_learned(m)]
        if any(torch.equal(a, b) for a, b in combinations(weights, 2)):
            raise NecsError(f"{name} holds one model twice, which proves nothing; use ensemble=")
    return ensembles
