"""The steps of a study that ask or draw the tracks, fit a model or run a virtual experiment."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from necs.crowd import Simulator
from necs.crowd.segment import evenly, typical_rows
from necs.data.dataset import Dataset
from necs.discovery.discovery import choose_families, conclude
from necs.discovery.inquiry import investigate
from necs.errors import UnsupportedError
from necs.files.disk import write_json
from necs.machine.workers import report_result, usable_cores
from necs.models.experience import Experience
from necs.probes.probe import Probe, ProbeResult
from necs.probes.running import all_probes, run_probe
from necs.report import discovery_text
from necs.report.discovery import LADDER, write_discovery
from necs.report.inspection import write_overview
from necs.report.page import Section
from necs.report.probe_text import answers, caveats, wording_of
from necs.report.probes import write_probe_results
from necs.report.study import stored_section
from necs.scenarios.recorded import replay
from necs.store.storage import CHECKPOINT_FORMAT
from necs.study.journal import LAW, LEARNED, TRUTH, Answer, replacing
from necs.study.schedule import Outcome, as_large_as_fits
from necs.training.building import build_model
from necs.training.checkpoints import CHECKPOINT
from necs.training.ensemble import Ensemble, finish_member
from necs.training.run import train
from necs.training.settings import TrainerSettings

_SEGMENTS_DRAWN = 200
_FEWEST_ROWS, _ROWS_A_SECOND = 20_000, 400  # of a discovery, on each core
# Share of a step's time that becomes its trainer.max_time. Setting up and saving come on top.
_MEMBER, _CALIBRATION = 0.85, 0.9
_SHORTEST = 1.0  # s
_SIZES = 15  # of a probe, each √2 times the last, up to its own number of trials
_FEWEST_TRIALS = 2  # at each point
_FEWEST_FOR_A_LAW = 1500  # set-ups


def ask_tracks(data: Dataset, truth: Simulator | None, out: Path, seed: int, due: float) -> Outcome:
    """Discover from as many segments as the time allows. Each stage stands if it is stopped."""
    segments = data.split("all")
    most = max(_FEWEST_ROWS, _ROWS_A_SECOND * usable_cores() * (due - time.monotonic()))
    used = evenly(segments, max(1, int(most / typical_rows(segments))))
    notes = [f"It used {len(used)} of {len(segments)} segments."] * (len(used) < len(segments))
    try:
        for inquiry in investigate({"": used}, choose_families(None), seed, progress=False):
            with replacing(out) as folder:
                write_discovery(found := conclude(inquiry), folder)
            lacks = " ".join([*notes, *filter(None, [inquiry.lacks])])
            findings = _of_discovery(found.findings, truth)
            report_result(outcome := Outcome("cut short" if lacks else "done", lacks, findings))
    except UnsupportedError as error:
        text = (
            f"The time allowed too few tracks. {notes[0]}"
            if notes
            else f"The tracks are too few: {error}."
        )
        answer = Answer(question=discovery_text.VARIABLE, verdict="too little data", text=text)
        return Outcome("cut short" if notes else "done", text, {"answers": [answer]})
    return outcome


def _of_discovery(findings: dict[str, Any], truth: Simulator | None) -> dict[str, Any]:
    section = Section("What the tracks say", LADDER)
    return {
        "results": findings,
        "answers": [x._asdict() for x in discovery_text.answers(findings)],
        "truth": [x._asdict() for x in discovery_text.against_truth(findings, truth)],
        "caveats": findings["caveats"],
        "section": stored_section(section, ["figures/ladder.png", "figures/force_field.png"]),
    }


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


def probe_names() -> list[str]:
    return [probe.name for probe in all_probes()]


def experiment(
    name: str, simulators: Mapping[str, Sequence[Simulator]], out: Path, seed: int, due: float
) -> Outcome:
    """Run a probe with as many of its trials as the time allows."""
    (probe,) = (one for one in all_probes() if one.name == name)
    sizes = _sizes(probe)

    def measure(place: int) -> ProbeResult:
        return run_probe(replace(probe, samples=sizes[place]), simulators, seed=seed)

    def write(place: int, result: ProbeResult) -> Outcome:
        with replacing(out) as folder:
            write_probe_results([result], folder)
        if sizes[place] >= probe.samples:
            return Outcome("done", findings=_findings(result))
        note = f"It ran {sizes[place]:,} of {probe.samples:,} trials."
        return Outcome("cut short", note, _findings(result))

    return as_large_as_fits(sizes, measure, write, due)


def _sizes(probe: Probe) -> list[int]:
    fewest = _FEWEST_FOR_A_LAW if probe.name == LAW else _FEWEST_TRIALS * len(probe.points)
    return sorted({max(fewest, round(probe.samples / 2 ** (n / 2))) for n in range(_SIZES)})


def _findings(result: ProbeResult) -> dict[str, Any]:
    wording = wording_of(result.probe)
    facts = {x: " ".join(dict.fromkeys(map(str, answers(result, x)))) for x in result.summary}
    if is_law := result.probe.name == LAW:  # whose findings open the page
        facts = {}
    section = Section(wording.title, wording.caption, facts)
    return {
        "results": result.summary,
        "answers": _answers(result) if is_law else [],
        "caveats": caveats([result], {}),
        "section": stored_section(section, [f"figures/{result.probe.name}.png"]),
    }


def _answers(result: ProbeResult) -> list[Answer]:
    """Return those of the ensemble, each with what the same probe finds in the true law."""
    found = []
    for number, own in enumerate(answers(result, LEARNED)):
        reason = f"The verdict's reason is that {own.reason}."
        text = f"{own.sentence} This describes the learned model, and not the tracks. {reason}"
        found.append(Answer(question=own.question, verdict=own.verdict, text=text))
        if TRUTH in result.summary:
            found[-1]["true_law"] = str(answers(result, TRUTH)[number])
    return found
