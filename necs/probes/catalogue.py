"""The probes of the NeCS paper, by name."""

from typing import Any

from pydantic import Field

from necs.core.errors import NecsError
from necs.core.limits import MOST_TRIALS
from necs.core.settings import Settings, merge, read_preset
from necs.probes import crowds, pairs
from necs.probes.probe import Probe

_PROBES: dict[str, Any] = {
    "counterflow": pairs.counterflow,
    "avoidance_field": pairs.avoidance_field,
    "parallel_field": pairs.parallel_field,
    "nbody": crowds.nbody,
    "crowd_gap": crowds.crowd_gap,
}


class _Options(Settings):
    samples: int = Field(gt=0, le=MOST_TRIALS)


class _NbodyOptions(_Options):
    layout: crowds.Layout


def load_probe(name: str, **changes: Any) -> Probe:
    """Return a probe of `conf/probe`, with `changes` to its options, such as `samples=1000`."""
    if name not in _PROBES:
        raise NecsError(f"there is no probe called '{name}'; choose from {', '.join(_PROBES)}")
    options = merge(read_preset("probe", name), changes)
    del options["name"]
    settings = (_NbodyOptions if "layout" in options else _Options).parse(options, "probe")
    return _PROBES[name](**settings.model_dump())


def figure_3(**changes: Any) -> list[Probe]:
    """Return all probes, in the order of the paper's figure."""
    probes = [load_probe(name, **changes) for name in _PROBES]
    return [*probes[:-1], load_probe("nbody", layout="gaussian", **changes), probes[-1]]
