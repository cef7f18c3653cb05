"""The steps of a study that run a virtual experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from necs.crowd.simulator import Simulator
from necs.probes.catalogue import all_probes
from necs.probes.probe import Probe, ProbeResult
from necs.probes.running import run_probe
from necs.report.page import Section
from necs.report.probe_text import answers, caveats, wording_of
from necs.report.probes import write_probe_results
from necs.report.study import stored_section
from necs.study.journal import replacing
from necs.study.names import LAW, LEARNED, TRUTH, Answer
from necs.study.schedule import Outcome, as_large_as_fits

_SIZES = 15  # of a probe, each √2 times the last, up to its own number of trials
_FEWEST_TRIALS = 2  # at each point
_FEWEST_FOR_A_LAW = 1500  # set-ups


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
        text = f"{own.sentence} The reason for the verdict is that {own.reason}."
        found.append(Answer(question=own.question, verdict=own.verdict, text=text))
        if TRUTH in result.summary:
            found[-1]["true_law"] = answers(result, TRUTH)[number].sentence
    return found
