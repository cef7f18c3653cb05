"""The entries of `simulators=`: a name, perhaps with a label and options, or a whole sweep."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import BeforeValidator, Field

from necs.cli.simulating import open_simulator
from necs.crowd import Simulator
from necs.errors import NecsError
from necs.files.disk import user_path
from necs.files.settings import Settings, flatten, nested, preset_names
from necs.machine.workers import find_device
from necs.store.storage import PRETRAINED, load_ensemble, numbered_runs, short_names
from necs.store.sweeps import (
    SweptJob,
    as_text,
    by_configuration,
    is_sweep,
    load_sweep,
    name_of,
    trained_jobs,
)

_T = TypeVar("_T")
_EXAMPLE = "{name: runs/a, label: cold, temperature: 0}"


class Entry(Settings):
    name: str
    label: Annotated[str, Field(min_length=1)] | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def holds_runs(self) -> bool:
        """Whether it is the folder of an ensemble or a sweep. A model's name wins over a folder."""
        is_model = self.name in (PRETRAINED, *preset_names("model"))
        return not is_model and bool(numbered_runs(user_path(self.name)))

    @property
    def is_sweep(self) -> bool:
        return self.holds_runs and is_sweep(user_path(self.name))

    def called(self, entries: Sequence["Entry"]) -> str:
        """Return its label, or else its name with its options."""
        if self.label or not self.options:
            return self.label or self.name
        options = {key: as_text(value) for key, value in flatten(self.options).items()}
        return f"{short_names(x.name for x in entries)[self.name]}, {name_of(options)}"

    def part_called(self, part: str, entries: Sequence["Entry"]) -> str:
        """Return the name of one of a sweep's runs, with the sweep's own if that is needed."""
        if not (self.label or self.options) and sum(x.is_sweep for x in entries) == 1:
            return part
        whole = self.called(entries)
        return f"{short_names(x.name for x in entries).get(whole, whole)}, {part}"


def _as_entry(value: Any) -> Entry:
    if not isinstance(value, Mapping):
        return Entry(name=str(value))
    options = {str(key).removeprefix("model."): x for key, x in value.items()}
    if (name := options.pop("name", None)) is None:
        raise NecsError(f"an entry of simulators= lacks its name; write it as {_EXAMPLE}")
    label = options.pop("label", None)
    own = {"name": str(name), "label": label if label is None else as_text(label)}
    return Entry.parse(own | {"options": nested(options)}, "simulators")


def _as_entries(value: Any) -> list[Entry]:
    return [_as_entry(one) for one in (value if isinstance(value, list) else [value])]


Entries = Annotated[list[Entry], BeforeValidator(_as_entries)]


class Run(NamedTuple):
    called: str
    name: str  # for `load_simulator`
    options: dict[str, Any]

    def open(self, device: str) -> Simulator:
        return open_simulator(self.name, device, self.options)


def each_run(entries: Sequence[Entry]) -> list[Run]:
    """Return each simulator, and every run of each sweep or ensemble.

    The first run of each configuration comes before all others. So it has the place, and with that
    the colour, which its ensemble has in a probe.
    """
    groups = [group for entry in entries for group in _runs(entry, entries)]
    return [group[0] for group in groups] + [run for group in groups for run in group[1:]]


def _runs(entry: Entry, entries: Sequence[Entry]) -> Iterator[list[Run]]:
    """Yield the runs of each of an entry's configurations."""

    def of_job(job: SweptJob, run: Path) -> Run:
        member = {} if run == job.folder else {"member": run.name}
        part = name_of(job.options | member) or f"job {run.name}"
        return Run(entry.part_called(part, entries), str(run), entry.options)

    if entry.is_sweep:
        for jobs in by_configuration(trained_jobs(user_path(entry.name))).values():
            yield [of_job(job, run) for job in jobs for run in job.runs]
    elif entry.holds_runs:
        whole, members = entry.called(entries).rstrip("/"), numbered_runs(user_path(entry.name))
        yield [Run(f"{whole}/{run.name}", str(run), entry.options) for run in members]
    else:
        yield [Run(entry.called(entries), entry.name, entry.options)]


def each_ensemble(entries: Sequence[Entry], device: str) -> dict[str, list[Simulator]]:
    """Return the entries' ensembles by name. A sweep gives one for each of its configurations."""
    if not entries:
        raise NecsError("simulators= is empty; name at least one, as in simulators=[power_law]")
    place = find_device(device, "device")
    found = by_name(pair for entry in entries for pair in _ensembles(entry, entries))
    return {name: [member.to(place) for member in members] for name, members in found.items()}


def _ensembles(entry: Entry, entries: Sequence[Entry]) -> list[tuple[str, Sequence[Simulator]]]:
    if not entry.is_sweep:
        return [(entry.called(entries), load_ensemble(entry.name, **entry.options))]
    return [
        (entry.called(entries) if part == entry.name else entry.part_called(part, entries), members)
        for part, members in load_sweep(entry.name, **entry.options).items()
    ]


def by_name(named: Iterable[tuple[str, _T]]) -> dict[str, _T]:
    """Return the pairs as a dictionary, or refuse a name that comes twice."""
    pairs = list(named)
    if twice := [name for name, count in Counter(x for x, _ in pairs).items() if count > 1]:
        raise NecsError(
            f"simulators= has '{twice[0]}' twice; name each simulator once, or give each a label "
            f"of its own, as in {_EXAMPLE}"
        )
    return dict(pairs)
