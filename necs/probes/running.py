"""Running a probe on simulators and ensembles."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import pandas as pd
import torch
from torch.nn.utils import parameters_to_vector
from tqdm import tqdm

from necs.crowd.simulator import Simulator
from necs.errors import NecsError
from necs.models.protocols import is_learned, provenance_of
from necs.probes.probe import Ensemble, Examined, Probe, ProbeResult
from necs.probes.verdict import caveat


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
    found: dict[str, Examined] = {}
    for name, members in ensembles.items():
        each = tqdm(members, f"{probe.name}, {name}", disable=not progress)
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
        {name: one.summary | caveat(ensembles[name]) for name, one in found.items()},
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
