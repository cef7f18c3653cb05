"""A sweep: it holds its folder, runs all its jobs, and names every one that failed."""

import json
import os
import secrets
import shutil
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from necs.cli.folder import FinishedError
from necs.cli.scope import claim, command_scope
from necs.errors import NecsError, explain
from necs.files.disk import write_json
from necs.training.launchers import launched_rank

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
        if failed:
            head = f"{len(failed)} of the sweep's {len(outcomes)} jobs failed"
            raise NecsError("\n".join([head, *failed, *([f"  {lost}"] if lost else [])]))
        if lost:
            raise NecsError(f"the launcher failed: {lost}")

    def begin(self, folder: Path) -> None:
        rank = launched_rank(devices=2)
        if rank is None or rank.number == 0:  # each process of a launcher runs the whole sweep
            claim(folder)
        self.folder, self._outcomes = folder, folder.absolute() / f".jobs-{secrets.token_hex(4)}"
        if (record := folder / "multirun.yaml").is_file():
            self._earlier = record.read_bytes()

    def run_job(self, run: Callable[[], object]) -> None:
        job = HydraConfig.get()
        file = self._outcomes / f"{job.job.num}.json"
        write_json({"name": job.job.num, "error": _UNFINISHED}, file)
        reason, earlier = None, False
        try:
            run()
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
