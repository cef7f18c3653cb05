"""The folder of a sweep: which options set its jobs apart, and its models named by those."""

import json
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from necs.errors import NecsError
from necs.files.disk import StoredFormat, user_path, write_json
from necs.files.settings import flatten
from necs.files.text import parse_yaml
from necs.models.base import Model
from necs.store.storage import MODEL_FILE, load_ensemble, numbered_runs, require_alike

log = logging.getLogger(__name__)

SEED = "seed"
_RECORD = "job.json"
_FORMAT = StoredFormat("necs job", version=1, keys=("options", "seconds", "swept"))
_OBVIOUS = re.compile(r"^model\.(loss\.|training\.)?")  # what a name leaves out of a key


@dataclass(frozen=True)
class SweptJob:
    folder: Path
    options: dict[str, str]  # as they were typed
    seconds: float | None = None
    swept: Sequence[str] = ()  # the keys that have several values, whether or not all jobs ended

    @property
    def runs(self) -> list[Path]:
        """The folders of its models, of which an ensemble has several."""
        return numbered_runs(self.folder) or [self.folder]

    @property
    def is_trained(self) -> bool:
        return all((run / MODEL_FILE).is_file() for run in self.runs)

    def write(self) -> None:
        header = {"format": _FORMAT.name, "format_version": _FORMAT.version}
        content = {"options": self.options, "seconds": self.seconds, "swept": list(self.swept)}
        write_json(header | content, self.folder / _RECORD)


def name_of(options: Mapping[str, str]) -> str:
    """Return a name such as `free_bits=0, edge_correction=false`."""
    return ", ".join(f"{short}={options[key]}" for key, short in short_keys(list(options)).items())


def short_keys(keys: Sequence[str]) -> dict[str, str]:
    short = [_OBVIOUS.sub("", key) for key in keys]
    return {key: x if short.count(x) == 1 else key for key, x in zip(keys, short, strict=True)}


def is_sweep(folder: Path) -> bool:
    return bool(numbered_runs(folder)) and (folder / "multirun.yaml").is_file()


def finished_jobs(sweep: Path) -> list[SweptJob]:
    """Return the jobs that have ended well, each with only the options in which they differ."""
    folders = [x for x in numbered_runs(sweep) if (x / _RECORD).is_file() or _is_older_job(x)]
    recorded = all((folder / _RECORD).is_file() for folder in folders)
    jobs = [_from_record(x) if recorded else _from_config(x) for x in folders]
    keys = dict.fromkeys(key for job in jobs for key in job.options)
    swept = {key for job in jobs for key in job.swept}
    differing = [x for x in keys if x in swept or len({job.options.get(x) for job in jobs}) > 1]
    if "model.kind" in differing and not recorded:  # every preset has keys of its own
        differing = [x for x in differing if all(x in job.options for job in jobs)]
    return [replace(x, options={k: x.options.get(k, "default") for k in differing}) for x in jobs]


def _is_older_job(folder: Path) -> bool:
    """Earlier releases left no record of a job but its config."""
    return (folder / "config.yaml").is_file() and SweptJob(folder, {}).is_trained


def _from_record(folder: Path) -> SweptJob:
    try:
        content = json.loads((folder / _RECORD).read_bytes())
    except ValueError:
        raise NecsError(f"{folder / _RECORD} is damaged; repeat the sweep's command") from None
    content = _FORMAT.check(content, folder / _RECORD)
    return SweptJob(folder, content["options"], content["seconds"], content["swept"])


def _from_config(folder: Path) -> SweptJob:
    config = flatten(parse_yaml((folder / "config.yaml").read_bytes()))
    return SweptJob(folder, {key: as_text(x) for key, x in config.items() if key != "out"})


def as_text(value: Any) -> str:
    """Return an option's value as a command line has it."""
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def by_configuration(jobs: Sequence[SweptJob]) -> dict[str, list[SweptJob]]:
    """Group the jobs that differ only in their seed, under the name of their other options."""
    groups: dict[str, list[SweptJob]] = {}
    for job in jobs:
        options = {key: value for key, value in job.options.items() if key != SEED}
        groups.setdefault(name_of(options), []).append(job)
    return groups


def trained_jobs(sweep: Path) -> list[SweptJob]:
    """Return the jobs that have left a model, and warn of the others."""
    jobs = [job for job in finished_jobs(sweep) if job.is_trained]
    if not jobs:
        raise NecsError(f"{sweep} holds no trained model; name the out= of a sweep of `necs train`")
    if missing := [x.name for x in numbered_runs(sweep) if x not in {job.folder for job in jobs}]:
        log.warning("Warning: job(s) %s of %s have left no model.", ", ".join(missing), sweep)
    return jobs


def load_sweep(folder: str | PathLike[str], **changes: Any) -> dict[str, list[Model]]:
    """Return the models of a sweep, with the seeds of each configuration as one ensemble.

    Args:
        folder: The `out` of `necs train --multirun`. Jobs that have no model are left out, with a
            warning.
        **changes: Options of all the models, such as `temperature=0`.

    Returns:
        The ensembles in the order of their jobs, under names such as `free_bits=0, anneal=0.3`. If
        only the seeds differ, the one name is the `folder`.
    """
    ensembles = {}
    for name, jobs in by_configuration(trained_jobs(user_path(folder))).items():
        members = [model for job in jobs for model in load_ensemble(job.folder, **changes)]
        ensembles[name or str(folder)] = require_alike(members, folder)
    return ensembles
