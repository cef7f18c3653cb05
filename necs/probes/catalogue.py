"""The probes that come with necs, by name."""

import inspect
from collections.abc import Callable
from typing import Any

from pydantic import create_model

from necs.errors import NecsError
from necs.files.settings import Settings, merge, read_preset
from necs.probes.counterflow import counterflow
from necs.probes.crowds import crowd_gap, nbody
from necs.probes.fields import avoidance_field, companion_field, parallel_field
from necs.probes.law.probe import law
from necs.probes.probe import Probe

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


def load_probe(name: str, **changes: Any) -> Probe:
    """Return one of the shipped probes.

    Args:
        name: The name of a file in `conf/probe`, such as `counterflow` or `law`.
        **changes: Options that replace those of the file, such as `samples=1000`.

    Returns:
        The probe, for `run_probe`.

    Raises:
        NecsError: If there is no such probe, or an option is not valid.
    """
    if name not in _PROBES:
        raise NecsError(f"there is no probe called '{name}'; choose from {', '.join(_PROBES)}")
    options = merge(read_preset("probe", name), changes)
    del options["name"]
    arguments = inspect.signature(_PROBES[name]).parameters
    fields: dict[str, Any] = {key: (x.annotation, ...) for key, x in arguments.items()}
    settings = create_model(name, __base__=Settings, **fields).parse(options, "probe")
    return _PROBES[name](**settings.model_dump())


def all_probes(**changes: Any) -> list[Probe]:
    """Return every probe, and `nbody` in both of its layouts."""
    probes = [load_probe(name, **changes) for name in _PROBES]
    probes.insert(
        list(_PROBES).index("nbody") + 1, load_probe("nbody", layout="gaussian", **changes)
    )
    return probes
