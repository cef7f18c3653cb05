"""A study: from segments to one report, within a budget of wall time.

Of the time that is left after loading, up to two fifths go to the discovery. Of the rest, about a
seventh goes to the baselines, half to the ensemble and a third to the measurements. Time that one
step spares goes to the later ones.
"""

import logging
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from necs.crowd import Simulator
from necs.data.bootstrap import with_less_validation
from necs.data.dataset import Dataset, fingerprint, subsets
from necs.errors import NecsError, collecting_warnings
from necs.files.disk import lock_folder, user_path, write_json
from necs.files.settings import conf_folder
from necs.machine.progress import ProgressBar
from necs.machine.workers import usable_cores
from necs.models.base import Model, is_learned
from necs.models.experience import Experience
from necs.report.study import write_study_report
from necs.store.catalogue import config_of
from necs.store.storage import load_simulator, require_model
from necs.study.journal import (
    DISCOVERY,
    EARLIER,
    EVALUATION,
    INSPECTION,
    JOURNAL,
    LAW,
    LEARNED,
    TRUTH,
    Journal,
    in_words,
)
from necs.study.schedule import Outcome, Stage, Step
from necs.study.settings import StudySettings
from necs.study.steps import (
    ask_tracks,
    calibrate,
    count,
    experiment,
    inspect,
    probe_names,
    train_member,
)
from necs.study.summary import score, summarise
from necs.training.building import as_begun, default_for_study
from necs.training.ensemble import Ensemble

log = logging.getLogger(__name__)

Ensembles = Mapping[str, Sequence[Simulator]]

_DISCOVERING = Stage(0.35, 0.4)
_BASELINES, _TRAINING, _MEASURING = Stage(0.14, 0.4), Stage(0.6, 0.8), Stage(0.95, 1.0)
_MAIN_WEIGHT = 10  # of the evaluation and of the law, beside 1 for any other probe
_VALIDATION_SEGMENTS = 2  # nothing in a study is chosen by validation, which only fills the logs
_COUNTING = "counting situations"


def run_study(
    data: Dataset,
    *,
    out: str | PathLike[str],
    model: Model | None = None,
    truth: Simulator | None = None,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Ask the tracks for their force, train, evaluate and probe models, and write one report.

    The steps share all usable cores, and each is made as large as the clock allows. A repeated call
    resumes, and with a larger budget it does again what was cut short. On macOS, on Windows and on
    a machine with a GPU, a script must make the call under `if __name__ == "__main__":`.

    Args:
        data: The segments, of one source, with all three splits.
        out: The folder for `report.html`, `summary.json` and the folders of the steps.
        model: What `build_model` or `adapt_model` returns; by default the preset `necs`.
        truth: The simulator that made the tracks, if they are synthetic.
        seed: Decides all random draws.
        progress: Whether to show a progress bar.
        **options: `budget`, `ensemble`, `baselines` and `probes`, as in `necs study --help`. The
            budget, such as `"15m"`, counts from this call.

    Returns:
        The content of `summary.json`.

    Raises:
        NecsError: If a step failed, or no model could be trained in the time. The report of the
            other steps is written first.
    """
    began, folder = time.monotonic(), user_path(out)
    defaults = yaml.safe_load((conf_folder() / "study.yaml").read_bytes())
    chosen = {key: defaults.get(key, seed) for key in StudySettings.model_fields} | options
    settings = StudySettings.parse(chosen)
    model = as_begun(model, data, folder) if model else default_for_study(data, folder)
    with lock_folder(folder):
        return Study(model, data, folder, settings, truth).finish(began, progress=progress)


class Study:
    """Building one checks everything and writes nothing; `finish` does the work."""

    def __init__(
        self,
        model: Model,
        data: Dataset,
        out: Path,
        settings: StudySettings,
        truth: Simulator | None,
        warnings: Sequence[str] = (),
    ) -> None:
        _check(model, data, out)
        self.data, self.out, self.settings, self.truth = data, out, settings, truth
        self.warnings, self.cores, self.journal = list(warnings), usable_cores(), Journal(out)
        # On another machine, a study that has begun keeps the size of its ensemble.
        members = settings.ensemble or self.journal.settings.get("ensemble")
        members = members or settings.members(self.cores)
        self.journal.require(
            {
                "budget": settings.budget,
                "seed": settings.seed,
                "ensemble": members,
                "baselines": sorted(settings.baselines),
                "init": model.provenance.initial and model.provenance.initial.digest,
                "truth": config_of(truth) if isinstance(truth, Model) else None,
                "data": fingerprint(data),
                "site": data.site.to_dict(),
                "model": config_of(model),
            }
        )
        self._training_data = with_less_validation(data, _VALIDATION_SEGMENTS)
        self.ensemble = Ensemble(
            model, self._training_data, out / "ensemble", members, settings.seed
        )
        self._members = [f"ensemble/{number}" for number in range(members)]
        self._baselines = {name: f"baselines/{name}" for name in settings.baselines}
        probes = probe_names() if settings.probes is None else settings.probes
        # The law is set beside what the tracks say, so it is measured and shown first.
        probes = sorted(probes, key=lambda name: name != LAW)
        self._probes = {name: f"probes/{name}" for name in probes}

    def finish(self, began: float, *, progress: bool) -> dict[str, Any]:
        """Run what is still to do, with the budget counted from the `time.monotonic()` `began`."""
        budget = self.settings.budget
        log.info("Studying for at most %.0f s on %d core(s), in %s", budget, self.cores, self.out)
        if budget > self.journal.settings["budget"]:
            self._enlarge()
        self.journal.save()
        look = "{l_bar}{bar}| {n:.0f} of {total:.0f} s{postfix}"
        bar = ProgressBar(
            desc="Study", total=budget, bar_format=look, mininterval=1, disable=not progress
        )

        def tick(running: list[str]) -> None:
            bar.set_postfix_str(", ".join(running[:3]), refresh=False)
            bar.update(min(budget, time.monotonic() - began) - bar.n)

        with bar, collecting_warnings() as warnings:
            with ProgressBar.external_write_mode():
                self.ensemble.warn_of_few_segments()
            self._work(partial(self._run, end=began + budget, tick=tick))
        steps = [DISCOVERY, INSPECTION, *self._baselines.values(), *self._members, EVALUATION]
        steps += self._probes.values()
        summary = summarise(self.journal, steps, self.data, [*self.warnings, *warnings])
        seconds = round(time.monotonic() - began, 1)
        summary |= {"budget": budget, "cores": self.cores, "seconds": seconds}
        write_json(summary, self.out / "summary.json")
        found = {step: self.journal.findings(step) or {} for step in steps}
        sections = {step: x["section"] for step, x in found.items() if "section" in x}
        write_study_report(summary, sections, self.out)
        self._require_success(steps)
        return summary

    def _enlarge(self) -> None:
        """Do again what the smaller budget cut short, as its schedules were laid out for that."""
        done = {step for step, x in self.journal.outcomes.items() if x.status == "done"}
        fitted = [*self._members, *self._baselines.values()]
        if not done.issuperset(fitted):
            done -= set(_all_measurements())
        steps = [step for step in (DISCOVERY, *fitted, *_all_measurements()) if step not in done]
        self.journal.set_aside([*steps, "report.html", "summary.json"])
        self.journal.settings["budget"] = self.settings.budget
        log.info("Steps that the smaller budget cut short move to %s.", self.out / EARLIER)

    def _work(self, run: Callable[[Stage, list[Step]], dict[str, Outcome]]) -> None:
        if self._to_do([DISCOVERY]):  # which fills the cores with workers of its own
            given = self.data, self.truth, self.out / DISCOVERY, self.settings.seed
            run(_DISCOVERING, [Step(DISCOVERY, partial(ask_tracks, *given))])
        counted = run(_BASELINES, list(self._first_steps())).get(_COUNTING)
        if counted and counted.usable:
            self.ensemble.make_folders()
            run(_TRAINING, self._training_steps(counted.findings["experience"]))
        elif counted:
            note = f"The situations in the training data were not counted. {counted.note}"
            for name in self._to_do(self._members):
                self.journal.note(name, replace(counted, note=note), 0)
        run(_MEASURING, self._measuring_steps())

    def _run(
        self, stage: Stage, steps: list[Step], end: float, tick: Callable[[list[str]], object]
    ) -> dict[str, Outcome]:
        outcomes = {}
        for step, outcome, seconds in stage.run(steps, self.cores, end, tick):
            outcomes[step.name] = outcome
            if step.name != _COUNTING:
                self.journal.note(step.name, outcome, seconds)
            with ProgressBar.external_write_mode():
                log.info("%s: %s in %.0f s. %s", step.name, outcome.status, seconds, outcome.note)
        return outcomes

    def _to_do(self, steps: Sequence[str]) -> list[str]:
        return [name for name in steps if self.journal.findings(name) is None]

    def _first_steps(self) -> Iterator[Step]:
        if self._to_do(self._members):
            yield Step(_COUNTING, partial(count, self.ensemble), 0.1)
        if self._to_do([INSPECTION]):
            yield Step(INSPECTION, partial(inspect, self.data, self.out / INSPECTION), 0.1)
        for name, step in self._baselines.items():
            if self._to_do([step]):
                given = name, self._training_data, self.out / step, self.settings.seed
                yield Step(step, partial(calibrate, *given))

    def _training_steps(self, experience: Experience) -> list[Step]:
        """All members get the same time, also if the last of them leave cores idle."""
        names = self._to_do(self._members)
        most = 1 / -(-len(names) // self.cores)
        work = partial(train_member, self.ensemble)
        return [
            Step(name, partial(work, self._members.index(name), experience), most=most)
            for name in names
        ]

    def _measuring_steps(self) -> list[Step]:
        """Return those still to do. All are repeated if further models have been finished."""
        fitted = [*self._members, *self._baselines.values()]
        ready = [step for step in fitted if self.journal.findings(step) is not None]
        if self.journal.measured != ready:
            self._forget_measurements(ready)
        models = {step: load_simulator(self.out / step) for step in ready}
        if not (members := [models[step] for step in self._members if step in models]):
            for name in (EVALUATION, *self._probes.values()):
                self.journal.note(name, Outcome("left out", "It needs a learned model."), 0)
            return []
        known: Ensembles = {TRUTH: [self.truth]} if self.truth else {}
        main = {LEARNED: members, **known}
        baselines = {in_words(k): [models[x]] for k, x in self._baselines.items() if x in models}
        steps = self._measurements(main, {**main, **baselines})
        return [step for step in steps if self._to_do([step.name])]

    def _measurements(self, main: Ensembles, everybody: Ensembles) -> Iterator[Step]:
        """A law is fitted only to the `main` simulators, as the baselines' formulas are known."""
        seed, first = self.settings.seed, {name: own[0] for name, own in everybody.items()}
        work = partial(score, first, self.data, self.out / EVALUATION, seed)
        yield Step(EVALUATION, work, _MAIN_WEIGHT)
        for name, step in self._probes.items():
            probed, weight = (main, _MAIN_WEIGHT) if name == LAW else (everybody, 1)
            yield Step(step, partial(experiment, name, probed, self.out / step, seed), weight)

    def _forget_measurements(self, ready: list[str]) -> None:
        for step in _all_measurements():
            self.journal.outcomes.pop(step, None)
            shutil.rmtree(self.out / step, ignore_errors=True)
        self.journal.measured = ready

    def _require_success(self, steps: Sequence[str]) -> None:
        outcomes = self.journal.outcomes
        failed = [f"  {x}: {outcomes[x].note}" for x in steps if outcomes[x].status == "failed"]
        if failed:
            head = f"{len(failed)} step(s) failed; {self.out / 'report.html'} shows the others"
            raise NecsError("\n".join([f"{head}, and a repeated run tries again", *failed]))
        if self._to_do(self._members) == self._members:
            raise NecsError(
                f"budget={self.settings.budget:g}s was too short to train any model on these data; "
                "repeat the command to go on, best with a longer budget"
            )


def _all_measurements() -> list[str]:
    return [EVALUATION, *(f"probes/{name}" for name in probe_names())]


def _check(model: Model, data: Dataset, out: Path) -> None:
    if not is_learned(require_model(model)):
        raise NecsError("a study trains a learned model; name analytic ones in baselines=[…]")
    if any(len(subsets(data, split)) > 1 for split in ("train", "val", "test")):
        raise NecsError("a study takes one source at a time; choose it with data.only=")
    folders = DISCOVERY, INSPECTION, "baselines", "ensemble", EVALUATION, "probes"
    own = "summary.json", "report.html", *folders
    if not (out / JOURNAL).exists() and (taken := [x for x in own if (out / x).exists()]):
        raise NecsError(f"{out} already holds {', '.join(taken)}; choose another out=")
