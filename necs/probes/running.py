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
from necs.models.base import Model, is_learned, provenance_of
from necs.models.experience import Experience, walking_speed
from necs.probes.counterflow import counterflow
from necs.probes.crowds import crowd_gap
from necs.probes.fields import avoidance_field, companion_field, parallel_field
from necs.probes.lab import Lab
from necs.probes.law.probe import law
from necs.probes.nbody import nbody
from necs.probes.probe import Ensemble, Examined, Probe, ProbeResult, Unpaced
from necs.probes.verdict import caveat

Ensembles = Mapping[str, Sequence[Simulator]]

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


def every_probe(**changes: Any) -> list[dict[str, Any]]:
    """Return the arguments of `load_probe` for each probe, and for `nbody` in both layouts."""
    every = []
    for name in _PROBES:
        lacks = {"resolution"} - read_preset("probe", name).keys()
        own = {"name": name} | {key: x for key, x in changes.items() if key not in lacks}
        every += [own, own | {"layout": "gaussian"}] if name == "nbody" else [own]
    return every


def all_probes() -> list[Probe]:
    return [load_probe(**options) for options in every_probe()]


def run_probe(
    probe: Probe,
    simulators: Mapping[str, Simulator | Sequence[Simulator]],
    *,
    seed: int = 0,
    warm_up: bool | None = None,
    step: float | None = None,
    instantaneous: bool = False,
    progress: bool = False,
) -> ProbeResult:
    """Run the same trials on each of several simulators.

    Args:
        probe: The virtual experiment, such as `load_probe("counterflow")`.
        simulators: The simulators by name. A sequence of them is an ensemble.
        seed: Selects the set-ups, their places and the random draws.
        warm_up: Whether each walker first approaches alone, as described for `Lab`.
        step: The time step in s of the simulators that can take any. By default it is that of the
            first which cannot, so that all are measured alike, or else as described for `Lab`.
        instantaneous: Whether analytic models give their force at one instant instead.
        progress: Whether to show a progress bar.

    Returns:
        The measured values with their intervals, and a verdict for each simulator.
    """
    ensembles = as_ensembles(simulators)
    probe, pace = paced(probe, ensembles)
    seen = _experience(ensembles)
    fixed = (members[0].fixed_step for members in ensembles.values())
    step = next(filter(None, fixed), None) if step is None else step
    lab = partial(Lab, seed=seed, warm_up=warm_up, step=step, instantaneous=instantaneous)
    found: dict[str, Examined] = {}
    for name, members in ensembles.items():
        labs = [lab(member) for member in members]
        each = ProgressBar(labs, f"{probe.name}, {name}", disable=not progress)
        experience = seen.get(name) or next(iter(seen.values()), None)
        found[name] = probe.examine(Ensemble(members, each, experience))
        # A probe without a control measures a force.
        taken = labs[0].step if probe.control else labs[0].force_step
        found[name].summary.update(caveat(members) | pace | {"step_s": taken})
    curves = [
        rows.assign(simulator=name, member=number)[["simulator", "member", *probe.points, "value"]]
        for name, one in found.items()
        for number, rows in enumerate(one.members)
    ]
    tables = pd.concat({name: one.table for name, one in found.items()}, names=["simulator", None])
    return result_of(
        probe,
        ensembles,
        tables.reset_index("simulator").reset_index(drop=True),
        pd.concat(curves, ignore_index=True),
        {name: one.summary for name, one in found.items()},
        {name: one.law for name, one in found.items() if one.law is not None},
    )


def result_of(
    probe: Probe,
    ensembles: Ensembles,
    table: pd.DataFrame,
    members: pd.DataFrame,
    summary: dict[str, dict[str, Any]],
    laws: dict[str, Model],
) -> ProbeResult:
    """Return what was measured, with what the simulators know of their training."""
    sources = {name: provenance_of(own[0]).data for name, own in ensembles.items()}
    known = {name: source for name, source in sources.items() if source}
    return ProbeResult(probe, table, members, summary, _experience(ensembles), known, laws)


def paced(probe: Probe, ensembles: Ensembles) -> tuple[Probe, dict[str, float]]:
    """Return a shipped probe at the speed of the training data, and what a summary says of that."""
    # All get the same trials, so the first that knows a speed gives it.
    speeds = map(walking_speed, _experience(ensembles).values())
    if probe._unpaced and (speed := next(filter(None, speeds), None)):
        return probe._unpaced.at(speed, probe), {"speed_from_training_mps": speed}
    return probe, {}


def _experience(ensembles: Ensembles) -> dict[str, Experience]:
    seen = {name: provenance_of(members[0]).experience for name, members in ensembles.items()}
    return {name: own for name, own in seen.items() if own is not None}


def as_ensembles(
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
