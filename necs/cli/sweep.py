"""A sweep: it holds its folder, runs all its jobs, and ends with their table and their failures."""

import json
import logging
import os
import re
import secrets
import shutil
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from necs.cli.folder import FinishedError
from necs.cli.scope import claim, command_scope
from necs.errors import NecsError, explain
from necs.files.disk import write_json
from necs.training.launchers import launched_rank

log = logging.getLogger(__name__)

_UNFINISHED = "it has not finished; it was killed, or is still running"
_current: ContextVar["Sweep"] = ContextVar("sweep")


class _Refused(BaseException):
    """Carries an error out of a callback, where Hydra would make a warning of an `Exception`."""


class Sweep:
    """Jobs leave their outcomes in files, as a launcher may run them on other machines."""

    folder: Path | None = None  # once a sweep has begun
    _earlier: bytes | None = None  # Hydra's record of an earlier sweep in the folder

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Raise one error for all failed jobs, if Hydra runs a sweep in the block."""
        token, lost = _current.set(self), None
        with command_scope():
            try:
                yield
            except _Refused as refusal:
                raise refusal.args[0] from None
            except Exception as error:
                if not type(error).__module__.startswith("submitit"):
                    raise
                lost = str(error).strip().splitlines()[0]
            finally:
                _current.reset(token)
                outcomes = self._collect()
            failed = [f"  job {job['name']}: {job['error']}" for job in outcomes if job["error"]]
            if self.folder and len(failed) < len(outcomes) and _writes_outputs():
                _conclude(self.folder)
        if failed:
            head = f"{len(failed)} of the sweep's {len(outcomes)} jobs failed"
            raise NecsError("\n".join([head, *failed, *([f"  {lost}"] if lost else [])]))
        if lost:
            raise NecsError(f"the launcher failed: {lost}")

    def begin(self, folder: Path) -> None:
        if _writes_outputs():
            claim(folder)
        self.folder, self._outcomes = folder, folder.absolute() / f".jobs-{secrets.token_hex(4)}"
        if (record := folder / "multirun.yaml").is_file():
            self._earlier = record.read_bytes()

    def run_job(self, run: Callable[[], object]) -> None:
        job = HydraConfig.get()
        file = self._outcomes / f"{job.job.num}.json"
        write_json({"name": job.job.num, "error": _UNFINISHED}, file)
        reason, earlier, began = None, False, time.monotonic()
        try:
            run()
            if _writes_outputs():
                _note_job(time.monotonic() - began)
        except FinishedError as error:
            reason, earlier = str(error), True
        except KeyboardInterrupt as stop:  # the job would name its own folder, not the sweep's
            raise type(stop)(f"To resume, repeat the command with out={self.folder}") from None
        except Exception as error:
            expected = isinstance(error, NecsError | OSError | OmegaConfBaseException)
            if not expected or os.environ.get("NECS_DEBUG"):
                traceback.print_exc()
            reason = (explain(error) if expected else repr(error)).partition("\n")[0]
        outcome = {"name": job.job.num, "error": reason, "options": list(job.overrides.task)}
        write_json(outcome | {"finished_earlier": earlier}, file)

    def _collect(self) -> list[dict[str, Any]]:
        if self.folder is None:
            return []
        files = sorted(self._outcomes.glob("[0-9]*.json"), key=lambda file: int(file.stem))
        outcomes = [json.loads(file.read_bytes()) for file in files]
        shutil.rmtree(self._outcomes, ignore_errors=True)
        if self._earlier and all(job["error"] not in (None, _UNFINISHED) for job in outcomes):
            (self.folder / "multirun.yaml").write_bytes(self._earlier)  # the results are still its
        elif kept := [job for job in outcomes if job.get("finished_earlier")]:
            numbers = ", ".join(str(job["name"]) for job in kept)
            print(
                f"Warning: the results of job(s) {numbers} are kept from an earlier call. If an "
                "input file has changed since, remove their folders and repeat the command.",
                file=sys.stderr,
            )
            outcomes = [job | {"error": None} if job in kept else job for job in outcomes]
        return _named_by_what_differs(outcomes)


def _writes_outputs() -> bool:
    """Each process of a launcher runs the whole sweep."""
    rank = launched_rank(devices=2)
    return rank is None or rank.number == 0


def _note_job(seconds: float) -> None:
    from necs.store.sweeps import SweptJob  # which loads torch

    config = HydraConfig.get()
    swept = list(swept_options(Path(config.sweep.dir)))
    SweptJob(Path(config.runtime.output_dir), _typed_options(), seconds, swept).write()


def _conclude(folder: Path) -> None:
    from necs.report.sweep import STEM, as_lines, write_sweep  # likewise

    try:
        table, stem = as_lines(write_sweep(folder)), folder / STEM
    except (NecsError, OSError) as error:  # which must not hide how the jobs have ended
        log.warning("Warning: the sweep has no table: %s", explain(error))
    else:
        log.info("\n%s\nWrote %s.csv and %s.html", table, stem, stem)


def _typed_options() -> dict[str, str]:
    """Return the running job's overrides, without the marks and quotes that Hydra needs."""
    typed = (x.lstrip("+").partition("=") for x in HydraConfig.get().overrides.task)
    bare = {key: re.sub(r"(?<!\\)'", "", value) for key, _, value in typed if key != "out"}
    return {key: x.lower() if x in ("True", "False") else x for key, x in bare.items()}


def running_sweep() -> Path | None:
    """Return the folder of the sweep to which the running job belongs, if it does."""
    config = HydraConfig.get() if HydraConfig.initialized() else None
    return Path(config.sweep.dir) if config and config.mode == RunMode.MULTIRUN else None


def swept_overrides(sweep: Path) -> list[Override]:
    """Return those that give a sweep several values, from Hydra's record of it."""
    if not (record := sweep / "multirun.yaml").is_file():
        return []
    settings = OmegaConf.select(OmegaConf.load(record), "hydra")
    lines = [f"{key}={x}" for key, x in (settings.sweeper.get("params") or {}).items()]
    lines += cast(list[str], OmegaConf.to_container(settings.overrides.task))
    return [x for x in OverridesParser.create().parse_overrides(lines) if x.is_sweep_override()]


def swept_options(sweep: Path) -> dict[str, str]:
    """Return the options that set the running job apart from the others."""
    swept = {override.key_or_group for override in swept_overrides(sweep)}
    return {key: value for key, value in _typed_options().items() if key in swept}


def _named_by_what_differs(outcomes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    known = [job for job in outcomes if "options" in job]
    counts = Counter(option for job in known for option in set(job["options"]))
    for job in known:
        own = [option for option in job["options"] if counts[option] < len(known)]
        job["name"] = f"{job['name']} ({' '.join(own)})" if own else job["name"]
    return outcomes


class Begin(Callback):
    """Tells the sweep its folder before Hydra writes there. `conf/command.yaml` installs it."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        try:
            _current.get().begin(Path(str(config.hydra.sweep.dir)))
        except Exception as error:
            raise _Refused(error) from None
