"""The steps of a study that come before any measurement: a look at the data, and the models."""

import time
from itertools import groupby
from pathlib import Path

import pandas as pd

from necs.crowd.segment import evenly
from necs.data.dataset import Dataset
from necs.files.disk import write_json
from necs.models.experience import Experience
from necs.models.storage import CHECKPOINT_FORMAT
from necs.report.inspection import write_overview
from necs.scenarios.recorded import replay
from necs.study.schedule import Outcome
from necs.training.building import build_model
from necs.training.checkpoints import CHECKPOINT
from necs.training.ensemble import Ensemble, finish_member
from necs.training.run import train
from necs.training.settings import TrainerSettings

_SEGMENTS_DRAWN = 200
# Share of a step's time that becomes its trainer.max_time. Setting up and saving come on top.
_MEMBER, _CALIBRATION = 0.85, 0.9
_SHORTEST = 1.0  # s


def inspect(data: Dataset, out: Path, due: float) -> Outcome:
    """Describe and draw the tracks as the models will get them."""
    segments = sorted(evenly(data.split("all"), _SEGMENTS_DRAWN), key=lambda x: x.source)
    recordings = [replay(list(own)) for _, own in groupby(segments, lambda x: x.source)]
    write_json(data.summary() | {"Site": data.site.name}, out / "summary.json")
    write_overview(recordings, out / "tracks.png")
    return Outcome("done")


def count(ensemble: Ensemble, due: float) -> Outcome:
    """Count the situations in the training data, for the members to share."""
    return Outcome("done", findings={"experience": ensemble.experience()})


def calibrate(name: str, data: Dataset, out: Path, seed: int, due: float) -> Outcome:
    model, limit = build_model(name, data), _time_limit(out, _CALIBRATION, due)
    history = train(model, data, out=out, seed=seed, max_time=limit, progress_bar=False)
    return _outcome(history, "trials of its parameters")


def train_member(ensemble: Ensemble, number: int, experience: Experience, due: float) -> Outcome:
    limit = _time_limit(ensemble.folders[number], _MEMBER, due)
    settings = TrainerSettings.with_defaults({"max_time": limit, "validations": 1})
    history = finish_member(ensemble.member(number, "csv", settings), experience)
    return _outcome(history, "training steps")


def _time_limit(out: Path, share: float, due: float) -> float:
    """A run that has begun keeps its limit, since its schedules are laid out for that."""
    if (out / CHECKPOINT).exists():
        return CHECKPOINT_FORMAT.read(out / CHECKPOINT)["run"]["trainer.max_time"]
    return max(_SHORTEST, round(share * (due - time.monotonic()), 1))


def _outcome(history: pd.DataFrame, unit: str) -> Outcome:
    last = history.iloc[-1]
    if "planned_steps" not in last:
        return Outcome("done")
    made = f"{last['step']:,.0f} of {last['planned_steps']:,.0f} {unit}"
    if "inversion/round" in last:
        rounds = last[["inversion/round", "inversion/planned_rounds"]]
        made += ", and {:.0f} of {:.0f} rounds of fitting its energy".format(*rounds)
    return Outcome("cut short", f"It made {made}.")
