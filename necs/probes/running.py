"""Running a probe on simulators and ensembles."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations

import pandas as pd
import torch
from torch.nn.utils import parameters_to_vector
from tqdm import tqdm

from necs.crowd.simulator import Simulator
from necs.errors import NecsError
from necs.probes.curves import examine_points
from necs.probes.lab import Lab
from necs.probes.law.probe import LawProbe, examine_law
from necs.probes.law.sample import LawLab
from necs.probes.probe import Examined, Probe, ProbeResult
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
    seen = {name: x[0].experience for name, x in ensembles.items() if x[0].experience is not None}
    found: dict[str, Examined] = {}
    for name, members in ensembles.items():
        each = tqdm(members, f"{probe.name}, {name}", disable=not progress)
        if isinstance(probe, LawProbe):
            # A formula meets the set-ups of the first learned model, so that the two compare.
            experience = seen.get(name) or next(iter(seen.values()), None)
            law_labs = (LawLab(member, seed=seed, warm_up=warm_up) for member in each)
            found[name] = examine_law(probe, members, law_labs, experience)
        else:
            labs = (partial(Lab, member, seed=seed, warm_up=warm_up) for member in each)
            found[name] = examine_points(probe, members, labs)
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
        {name: x[0].trained_on for name, x in ensembles.items() if x[0].trained_on},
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
        weights = [parameters_to_vector(m.parameters()) for m in members if m.has_weights]
        if any(torch.equal(a, b) for a, b in combinations(weights, 2)):
            raise NecsError(f"{name} holds one model twice, which proves nothing; use ensemble=")
    return ensembles
