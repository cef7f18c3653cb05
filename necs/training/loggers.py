"""Where a run's metrics go."""

import json
import logging
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, Self

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger
from lightning.pytorch.loggers.logger import DummyLogger
from lightning.pytorch.utilities import rank_zero_only

from necs.errors import NecsError
from necs.files.disk import write_json
from necs.files.settings import Settings, read_preset

log = logging.getLogger(__name__)

Row = dict[str, float]  # one line of the log, with its `step`

_STEP = "trainer/global_step"  # Lightning's name for the training step in wandb
_BOOKMARK = Path("wandb/necs-run.json")


class WandbSettings(Settings):
    mode: Literal["offline", "online"]
    project: str
    entity: str | None
    name: str | None = None
    group: str | None = None

    @property
    def place(self) -> dict[str, Any]:
        return self.model_dump(include={"mode", "project", "entity"})


class LoggerSettings(Settings):
    wandb: WandbSettings | None

    @classmethod
    def of(cls, logger: str | Mapping[str, Any]) -> Self:
        """Read a preset of `conf/logger`, or its options."""
        preset = read_preset("logger", logger) if isinstance(logger, str) else logger
        return cls.parse(preset, "logger")

    def one_of(self, group: str, name: str) -> dict[str, Any]:
        """Return the options for the run `name` among several, keeping what they are called."""
        if (own := self.wandb) is None:
            return self.model_dump()
        called = {"group": own.group or group, "name": f"{own.name}, {name}" if own.name else name}
        return {"wandb": own.model_dump() | called}


@contextmanager
def open_loggers(
    settings: LoggerSettings, out: Path, run: Mapping[str, Any], *, resumes: bool
) -> Iterator[list[Logger]]:
    """Yield the logger of `out/logs/metrics.csv`, and one for Weights & Biases if asked."""
    # Lightning mutes its loggers in every task of srun but the first, even in a run of its own.
    rank_zero_only.rank = 0  # type: ignore[attr-defined]
    loggers: list[Logger] = [CSVLogger(out, name="logs", version="")]
    # The CSV file is rewritten on resuming, from the history in the checkpoint.
    warnings.filterwarnings("ignore", "Experiment logs directory")
    if settings.wandb is None:
        yield loggers
        return
    wandb_logger = _start_wandb(settings.wandb, out, run, resumes)
    try:
        yield [*loggers, wandb_logger]
    finally:
        # Lightning never ends the run, so the jobs of a sweep would share one.
        wandb_logger.close()


def send(loggers: Sequence[Logger], row: Row) -> None:
    for logger in loggers:
        logger.log_metrics({name: row[name] for name in row if name != "step"}, int(row["step"]))
        logger.save()


class Watcher(DummyLogger):
    """Shows each row of the log to a function."""

    def __init__(self, look: Callable[[Mapping[str, float]], object]) -> None:
        super().__init__()
        self._look = look

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self._look(metrics)


class _ResumingWandbLogger(WandbLogger):
    """Skips the rows that wandb has, since a resumed run sends its whole history again.

    Slurm's SIGTERM also ends wandb's own process. That must not keep the run from saving, and rows
    count as sent only once wandb has finished in good order.
    """

    def __init__(self, experiment: Any, bookmark: dict[str, Any], path: Path) -> None:
        super().__init__(experiment=experiment)
        self._bookmark, self._path, self._lost = bookmark, path, False
        write_json(bookmark, path)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        # A calibration's last step has two rows, of which the second is the validation.
        # The rounds of an inversion follow the last step's validation.
        round_ = metrics.get("inversion/round")
        place = [step, "val/loss" in metrics if round_ is None else 1 + round_]
        if place > self._bookmark["sent"] and not self._lost:
            with self._surviving_wandb():
                super().log_metrics(metrics, step)
                self._bookmark["sent"] = place

    def close(self) -> None:
        with self._surviving_wandb():
            self.experiment.finish()
        if not self._lost:
            write_json(self._bookmark, self._path)
            return
        import wandb

        with suppress(Exception):  # or it would fail at exit, with a traceback
            wandb.teardown()

    @contextmanager
    def _surviving_wandb(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a lost connection surfaces as any of several types
            if not self._lost:
                log.warning("Warning: wandb has stopped (%r); logs/metrics.csv is complete.", error)
            self._lost = True


def _read_bookmark(path: Path, settings: WandbSettings) -> dict[str, Any]:
    """Return the id and the last row of the wandb run to go on with, if it is in the same place."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads(path.read_bytes())
        if stored["settings"] == settings.place:
            return {"id": stored["id"], "sent": stored["sent"]}
    return {}


def _start_wandb(
    settings: WandbSettings, out: Path, run: Mapping[str, Any], resumes: bool
) -> _ResumingWandbLogger:
    # Both are read when wandb loads.
    os.environ["WANDB_MODE"] = settings.mode
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    if settings.mode == "online":
        _require_key()
    out.mkdir(parents=True, exist_ok=True)
    earlier = _read_bookmark(out / _BOOKMARK, settings) if resumes else {}
    # Offline, wandb warns of `resume`; there the id alone makes the parts one run.
    resume = "allow" if earlier and settings.mode == "online" else None
    options: dict[str, Any] = settings.model_dump() | {"id": earlier.get("id"), "resume": resume}
    options["name"] = settings.name or out.name
    try:
        started = wandb.init(dir=out, config=dict(run), **options)
    except wandb.errors.Error as error:
        raise NecsError(f"wandb did not start ({error}); try logger.wandb.mode=offline") from None
    # Lightning sets the x axis only of a run that it has started itself.
    started.define_metric(_STEP)
    started.define_metric("*", step_metric=_STEP)
    fresh = {"id": started.id, "settings": settings.place, "sent": [-1, False]}
    bookmark: dict[str, Any] = fresh | earlier
    # After a run that was killed, only the server knows what has reached it.
    if resume and isinstance(reached := started.summary.get(_STEP), int):
        bookmark["sent"] = max(bookmark["sent"], [reached, False])
    return _ResumingWandbLogger(started, bookmark, out / _BOOKMARK)


def _require_key() -> None:
    """Refuse to go on without a key, for which `wandb.init` would prompt."""
    import wandb

    try:
        if _has_key():
            return
    except wandb.errors.AuthenticationError:
        return  # there is a key, and `wandb.init` says what is wrong with it
    except ValueError as error:
        raise NecsError(
            f"wandb cannot use its settings ({' '.join(str(error).split())[:200]}); check "
            "WANDB_BASE_URL and its other variables"
        ) from None
    if wandb.run is None:
        wandb.teardown()  # or this process would never read the settings of a later login
    raise NecsError("logger.wandb.mode=online needs a key: run `wandb login` or set WANDB_API_KEY")


def _has_key() -> bool:
    """Ask wandb's own lookup, as its default server and its places for a key change with time.

    The public `wandb.login` would write to the user's settings, and refuse after an offline run.
    """
    import wandb

    try:
        from wandb.sdk.lib.wbauth import authenticate_session
        from wandb.sdk.wandb_setup import singleton

        host = singleton().settings.base_url
        return bool(
            authenticate_session(host=host, source="necs", prompt=False, update_session=False)
        )
    except (ImportError, TypeError):  # an earlier wandb
        return bool(wandb.api.api_key)
