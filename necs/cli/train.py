"""`necs train`, whose first half `necs study` shares: load the data, and build the model."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from necs.cli.folder import read_config
from necs.cli.inheriting import Prepared, prepared_as_for, step_for
from necs.cli.job import DataJob
from necs.cli.presets import typed_keys
from necs.cli.routing import model_for_initial, routed_init, routed_model
from necs.cli.sweep import running_sweep, swept_options
from necs.data.dataset import Dataset
from necs.data.preprocessing import CoarseRowsError
from necs.errors import NecsError
from necs.files.disk import FolderInUseError
from necs.files.settings import flatten, merge
from necs.models.base import Model
from necs.report.training import write_training_report
from necs.store.catalogue import config_of, with_defaults
from necs.store.storage import MODEL_FILE, numbered_runs
from necs.store.sweeps import name_of
from necs.store.transfer import gentler
from necs.study.journal import JOURNAL
from necs.training.building import adapt_model, load_initial, model_for, shorter
from necs.training.checkpoints import CHECKPOINT, differences, other_run
from necs.training.ensemble import MOST_MEMBERS, Ensemble, require_one_process
from necs.training.launchers import srun_tasks
from necs.training.loggers import LoggerSettings
from necs.training.ranks import with_launched
from necs.training.run import Run
from necs.training.settings import TrainerSettings

log = logging.getLogger(__name__)

_OWN = ("step", "upsample")  # the keys of `data` that are settled here


class ModelJob(DataJob):
    model: dict[str, Any]
    init: str | None = None

    def load(self, config: dict[str, Any]) -> tuple[Model, Dataset, dict[str, Any]]:
        """Return the model to train, its data, and the `config` with what `init` has changed."""
        if self.init is None:
            # Refused before the data is loaded.
            options = with_defaults(routed_model(self.model, self.out))
            data = self.prepare_data()
            return model_for(data, options, self.seed), data, config | {"model": options}
        init = routed_init(self.init, _asked_for(self.model), self.out)
        initial = load_initial(init)
        options = model_for_initial(self.model, initial)
        data, used = _data_for(self, initial)
        model = adapt_model(initial, data, seed=self.seed, **_typed_options(options, data))
        changed = {"model": config_of(model), "data": used["data"] | {"step": data.step}}
        return model, data, config | used | changed | {"init": init}


def _data_for(job: DataJob, initial: Model) -> Prepared:
    """Prepare the data at the initial model's step or, if their rows are too coarse, their own."""
    kept = {*_OWN, *_settled(job)}
    try:
        return prepared_as_for(job, [initial], {"step": step_for(job, initial.fixed_step)}, kept)
    except CoarseRowsError:
        if "data.step" in typed_keys():
            raise
        log.info("The rows are further apart than the initial model's step, so it learns theirs.")
        return prepared_as_for(job, [initial], {}, kept)


def _settled(job: DataJob) -> set[str]:
    """Return the keys for which a run that has begun took nothing from its initial model.

    Earlier releases took none, and their runs must resume as they began.
    """
    stored = read_config(job.out)
    if not (stored.get("init") and any((job.out / x).exists() for x in (CHECKPOINT, "0", JOURNAL))):
        return set()
    now, then = (flatten(x["data"]) | {"site": x.get("site")} for x in (dict(job), stored))
    return {key for key, value in now.items() if then.get(key, value) == value}


def _typed_options(model: dict[str, Any], data: Dataset) -> dict[str, Any]:
    """Return the options of `model` that the command line asks for; the rest are only defaults."""
    preset = shorter(gentler(with_defaults(model)), data) if "model" in typed_keys() else {}
    return merge(preset, _typed_branches(model))


def _asked_for(model: dict[str, Any]) -> dict[str, Any]:
    """Return those options as they were typed, which needs neither the data nor the model."""
    return model if "model" in typed_keys() else _typed_branches(model)


def _typed_branches(model: dict[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for path in (key.split(".")[1:] for key in typed_keys() if key.startswith("model.")):
        options = merge(options, _branch(model, path))
    return options


def _branch(tree: Any, path: list[str]) -> Any:
    """Return `tree` with only the keys on the `path`, and all below its end."""
    return {path[0]: _branch(tree[path[0]], path[1:])} if path and isinstance(tree, dict) else tree


class _Train(ModelJob):
    trainer: dict[str, Any]
    logger: dict[str, Any]
    ensemble: int = Field(1, gt=0, le=MOST_MEMBERS, strict=True)


def run(config: dict[str, Any]) -> None:
    job = _Train.parse(config)
    settings = TrainerSettings.with_defaults(job.trainer)
    if sweep := running_sweep():
        name = name_of(swept_options(sweep)) or job.out.name
        logger = LoggerSettings.of(job.logger).one_of(sweep.resolve().name, name)
        job = job.model_copy(update={"logger": logger})
    settings.device()  # refused before the data is loaded
    if job.ensemble > 1:
        require_one_process(settings)
    if settings.writes_outputs:
        _claim_out(job, settings)
    else:
        logging.getLogger("necs").setLevel(logging.ERROR)
    # The processes meet first, as loading the data may take one much longer than another.
    with with_launched(settings):
        _train(job, settings, config)


def _claim_out(job: _Train, settings: TrainerSettings) -> None:
    try:
        job.check_out(resumes_from=CHECKPOINT if job.ensemble == 1 else Path("0"))
    except FolderInUseError as error:
        if srun_tasks() > 1 and not settings.launched:
            raise FolderInUseError(f"{error}; trainer=ddp makes srun's tasks one run") from None
        raise
    if job.ensemble == 1 and any((run / CHECKPOINT).exists() for run in numbered_runs(job.out)):
        raise NecsError(
            f"{job.out} holds an ensemble or a sweep; repeat its command to resume it, or choose "
            "another out="
        )


def _train(job: _Train, settings: TrainerSettings, config: dict[str, Any]) -> None:
    model, data, config = job.load(config)
    if job.ensemble > 1:
        _train_ensemble(job, model, data, settings, config)
    else:
        _train_one(job, model, data, settings, config)


def _train_one(
    job: _Train, model: Model, data: Dataset, settings: TrainerSettings, config: dict[str, Any]
) -> None:
    training = Run(model, data, job.out, job.seed, job.logger, settings)
    # Where the tracks cannot tell whether the data's options are the same, the stored config does.
    if training.checkpoints.caveat and (
        other := differences(job.stored("data"), {"data": job.data})
    ):
        raise other_run(job.out, other)
    if not settings.writes_outputs:
        training.finish()
        return
    job.store(config, data.site)
    with job.resumable():
        history = training.finish()
    _write_report(training, history, job.seed)


def _train_ensemble(
    job: _Train, model: Model, data: Dataset, settings: TrainerSettings, config: dict[str, Any]
) -> None:
    ensemble = Ensemble(model, data, job.out, job.ensemble, job.seed)
    runs = ensemble.runs(job.logger, settings)
    job.store(config, data.site)
    with job.resumable():
        ensemble.finish(runs, settings, partial(_write_report, seed=job.seed))
    log.info("To probe the ensemble as one simulator: necs probe simulators=%s", job.out)


def _write_report(training: Run, history: pd.DataFrame, seed: int) -> None:
    page = training.out / "report.html"
    write_training_report(training.model, training.data, history, page, seed=seed)
    log.info("Wrote %s and %s", training.out / MODEL_FILE, page)
