"""Where a run's figures go."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from necs.core.errors import NecsError
from necs.core.settings import Settings

Row = dict[str, float]  # one line of the log, with its `step`


class WandbSettings(Settings):
    mode: Literal["offline", "online"]
    project: str
    entity: str | None


class LoggerSettings(Settings):
    wandb: WandbSettings | None


@contextmanager
def open_loggers(
    settings: LoggerSettings, out: Path, run: Mapping[str, Any]
) -> Iterator[list[Logger]]:
    """Yield the logger of `out/logs/metrics.csv`, and one for Weights & Biases if asked."""
    loggers: list[Logger] = [CSVLogger(out, name="logs", version="")]
    # The CSV file is rewritten on resuming, from the history in the checkpoint.
    warnings.filterwarnings("ignore", "Experiment logs directory")
    if settings.wandb is None:
        yield loggers
        return
    wandb_logger = _start_wandb(settings.wandb, out, run)
    try:
        yield [*loggers, wandb_logger]
    finally:
        # Lightning never ends the run, so the jobs of a sweep would share one.
        wandb_logger.experiment.finish()


def send(loggers: Sequence[Logger], row: Row) -> None:
    for logger in loggers:
        logger.log_metrics({name: row[name] for name in row if name != "step"}, int(row["step"]))
        logger.save()


def _start_wandb(settings: WandbSettings, out: Path, run: Mapping[str, Any]) -> WandbLogger:
    # Both are read when wandb loads.
    os.environ["WANDB_MODE"] = settings.mode
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    if settings.mode == "online" and not _has_key():
        raise NecsError(
            "logger.wandb.mode=online needs a key: run `wandb login` or set WANDB_API_KEY"
        )
    out.mkdir(parents=True, exist_ok=True)
    try:
        started = wandb.init(dir=out, name=out.name, config=dict(run), **settings.model_dump())
    except wandb.errors.Error as error:
        raise NecsError(f"wandb did not start ({error}); try logger.wandb.mode=offline") from None
    return WandbLogger(experiment=started)


def _has_key() -> bool:
    """Look where wandb looks, since it would prompt for a key that it does not find."""
    from requests.utils import get_netrc_auth

    server = os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")
    return bool(os.environ.get("WANDB_API_KEY") or get_netrc_auth(server))
