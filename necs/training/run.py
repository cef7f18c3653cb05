"""A training run, from segments to `model.pt`."""

import logging
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from necs.data.dataset import Dataset, fingerprint, reading_of, subsets, training_spans
from necs.errors import NecsError
from necs.files.disk import lock_folder, user_path
from necs.models.base import Model
from necs.models.experience import Experience
from necs.models.preparation import READING, shared_preparation
from necs.models.recipe import Calibration
from necs.models.trainable import TrainableSimulator
from necs.store.catalogue import config_of
from necs.store.storage import MODEL_FILE, require_model, require_storable, save_simulator
from necs.training.building import as_begun, first_look
from necs.training.calibration.run import CalibrationRun
from necs.training.checkpoints import CHECKPOINT, Checkpoints
from necs.training.gradient_run import GradientRun
from necs.training.intentions import learn_intentions, planned_steps
from necs.training.loggers import LoggerSettings, Row, Watcher, open_loggers
from necs.training.ranks import from_first, with_launched
from necs.training.settings import TrainerSettings

log = logging.getLogger(__name__)


def train(
    model: Model,
    data: Dataset,
    *,
    out: str | PathLike[str],
    seed: int = 0,
    logger: str | Mapping[str, Any] = "csv",
    **trainer: Any,
) -> pd.DataFrame:
    """Train a learned model, or calibrate an analytic one, in place.

    Args:
        model: A model from `build_model` or `adapt_model`.
        data: The data set, of which the splits `train` and `val` are read.
        out: The folder for `model.pt`, the log and the checkpoint. If it holds a checkpoint of the
            same run, training goes on from there. Any other run there is left alone.
        seed: The seed of all random draws in training.
        logger: A preset of `conf/logger`, which is `csv` or `wandb`, or a dictionary of its keys.
        **trainer: The keys under `trainer` in `necs train --help`, such as `max_time="10m"`.

    Returns:
        The log, as in `logs/metrics.csv`. If the time limit cut the run short, its last row has
        `planned_steps`, and `time_limit` in s.
    """
    folder, settings = user_path(out), TrainerSettings.with_defaults(trainer)
    with lock_folder(folder) if settings.writes_outputs else nullcontext(), with_launched(settings):
        run = Run(as_begun(model, data, folder), data, folder, seed, logger, settings)
        history = run.finish()
        if settings.launched:  # only the first process has fitted the energy
            history = _from_first_process(run.model, history)
    run.checkpoints.hand_back(model)
    return history


def _from_first_process(model: Model, history: pd.DataFrame) -> pd.DataFrame:
    """Give every launched process the finished model, and return the whole log."""
    state = {name: values.cpu() for name, values in model.state_dict().items()}
    own = model.provenance
    learned = from_first((state, own.experience, own.intentions, history))
    state, own.experience, own.intentions, history = learned
    model.load_state_dict(state)
    model.eval()
    return history


class Run:
    """Building one checks everything and writes nothing; `finish` does the work.

    A member of an ensemble learns from a bootstrap `sample` of the `data`.
    """

    def __init__(
        self,
        model: Model,
        data: Dataset,
        out: Path,
        seed: int,
        logger: str | Mapping[str, Any],
        settings: TrainerSettings,
        sample: Dataset | None = None,
    ) -> None:
        self.checkpoints = Checkpoints(require_model(model), out)
        model = self.checkpoints.model
        self.model, self.data, self.out, self.settings = model, data, out, settings
        self.sample = sample or data
        self.experience: Experience | None = None  # if it has been counted already
        self.logger, self.seed = LoggerSettings.of(logger), seed
        for subset in subsets(data, "train"):
            model.check(subset.segments[0].tracks.people.site, data.step)
        self.method = (
            CalibrationRun(model, model.recipe, self.sample, settings, seed)
            if isinstance(model.recipe, Calibration)
            else GradientRun(model, model.recipe, self.sample, settings, seed)
        )
        budget, initial = self.method.budget, model.provenance.initial
        run = {
            "seed": seed,
            "init": initial and initial.digest,
            "data": fingerprint(self.sample),
            "site": data.site.to_dict(),
            "model": config_of(model),
            "trainer": {"max_steps": budget.steps, "max_time": budget.seconds},
        }
        spans = {} if sample else training_spans(data)
        self.checkpoints.claim(run, spans, steps_given=bool(settings.max_steps))
        if (out / MODEL_FILE).exists() and not (out / CHECKPOINT).exists():
            raise NecsError(f"{out} already holds a {MODEL_FILE}; choose another out=")

    def finish(self, on_progress: Callable[[float], object] | None = None) -> pd.DataFrame:
        """Train, save the model and return the log. `on_progress` is told the share done."""
        budget = self.method.budget
        limit = f" and {budget.seconds:,.0f} s" if budget.seconds else ""
        log.info("Training for at most %d steps%s, in %s", budget.steps, limit, self.out)
        if self.checkpoints.caveat:
            log.warning("Warning: %s", self.checkpoints.caveat)
        own, segments = self.model.provenance, self.data.split("train")
        untrained, first = own.data is None, first_look(self.sample)
        if untrained and isinstance(self.model, TrainableSimulator):
            self.model.prepare(first)
            require_storable(self.model, first[0].tracks)
        own.experience = self.experience or own.experience
        self._note_data()
        if not self.settings.writes_outputs:
            return pd.DataFrame(self.method.fit(self.checkpoints, self.out / CHECKPOINT, []))
        resumes = (self.out / CHECKPOINT).exists()
        with open_loggers(self.logger, self.out, self._described(), resumes=resumes) as loggers:
            if on_progress:
                loggers.append(Watcher(lambda row: on_progress(self._share_done(row))))
            history = self.method.fit(self.checkpoints, self.out / CHECKPOINT, loggers)
        uncounted = untrained and len(first) < len(segments) and self.experience is None
        if uncounted and own.experience is not None:
            log.info("Counting the situations in all %d training segments.", len(segments))
            own.experience = Experience.of(segments)
        self._learn_intentions(int(history[-1]["step"]))
        save_simulator(self.model.eval(), self.out / MODEL_FILE)
        return pd.DataFrame([*history[:-1], history[-1] | self._cut_short(history)])

    def _learn_intentions(self, own_steps: int) -> None:
        """The members of an ensemble serve the probes, which need none."""
        if self.model.learns_intentions and self.sample is self.data:
            steps, shown = (
                planned_steps(own_steps, self.settings.max_time),
                self.settings.progress_bar,
            )
            learned = learn_intentions(subsets(self.data, "train"), steps, self.seed, shown)
            self.model.provenance.intentions = learned

    def _described(self) -> dict[str, Any]:
        """Return the run's config for a reader: as it is typed, without digests or polygons."""
        initial, data = self.model.provenance.initial, self.data
        return {
            "model": config_of(self.model),
            "seed": self.seed,
            "init": initial and initial.data,
            "data": {"source": data.source, "step": data.step, "site": data.site.name},
            "trainer": self.settings.model_dump(mode="json"),
            "out": str(self.out),
        }

    def _share_done(self, row: Mapping[str, float]) -> float:
        rounds = self.method.rounds if isinstance(self.method, GradientRun) else None
        last = row.get("inversion/round", 0) / rounds.steps if rounds else 0
        reserved = self.method.budget.reserved
        return (1 - reserved) * row["progress"] + reserved * last

    def _note_data(self) -> None:
        """Note what the model will have seen, with all that it has seen before."""
        own = self.model.provenance
        own.earlier = None  # the calls that made it no longer describe it
        earlier = own.initial and own.initial.data
        own.data = self.data.source + (f", after {earlier}" if earlier else "")
        own.resampled = self.sample is not self.data
        own.preparation = shared_preparation(x.segments[0] for x in subsets(self.data, "train"))
        own.preparation[READING] = dict(reading_of(self.data))
        for name, (start, end) in training_spans(self.data).items():
            before = own.spans.get(name, (start, end))
            own.spans[name] = min(start, before[0]), max(end, before[1])

    def _cut_short(self, history: list[Row]) -> Row:
        """Say so if the clock ended the run, and return what the log's last row gains by it."""
        budget, last = self.method.budget, history[-1]
        if not budget.seconds:
            return {}
        # A calibration that has converged has fewer steps too, and so has a run that ended when
        # the synthetic platform had fewer segments. Both have time left.
        seconds = max(row["seconds"] for row in history if "inversion/round" not in row)
        lacks_steps = last["step"] < budget.steps and budget.progress(0, seconds) >= 1
        rounds = last.get("inversion/round", 0), last.get("inversion/planned_rounds", 0)
        if lacks_steps:
            log.info(
                "The time limit ended training after %d of %d steps.", last["step"], budget.steps
            )
        if rounds[0] < rounds[1]:
            log.info("The time limit left the energy %d of its %d rounds.", *rounds)
        elif not lacks_steps:
            return {}
        return {"planned_steps": budget.steps, "time_limit": budget.seconds}
