"""`make demo`: the four jobs of necs on the example data, with their answers on one page.

The size of each job is fixed, and no clock cuts it. A slower machine only takes longer.
"""

import argparse
import json
import shlex
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from necs import NecsError
from necs.machine.progress import ProgressBar
from necs.report.page import Cell, Grid, Section, write_page
from necs.report.study import answer_text
from study import launch

# By their folders. A study begins with `necs discover`, so it does the first two jobs.
# This crowd is simple enough to be learned in half the usual epochs.
COMMANDS = {
    "study": "study data=example ensemble=3 probes=law baselines=[] budget=2h "
    "model.training.epochs=24",
    "forecast": "forecast data=example simulator=pretrained every=10 pick=representative",
    "station": "compare scenario=gates simulator=pretrained "
    "variants.four.gates.g1.passes=closed variants.four.gates.g6.passes=closed",
}
_NECS = [sys.executable, "-c", "import sys, necs.cli; sys.exit(necs.cli.main())"]
_VARIABLES = {
    "none": "Strangers have no effect",
    "distance": "Only the position of a stranger matters",
    "velocity": "Relative velocity matters",
}
_ABOUT = (
    "The example tracks are eight minutes of a synthetic crowd in a corridor. Its people walk by "
    "the time-to-collision power law, which none of the commands is told. The station is invented."
)


def read(file: Path) -> dict[str, Any]:
    return json.loads(file.read_bytes())


def law(folder: Path) -> str:
    found = read(folder / "findings.json")
    variable, best = found["variable"], found["law"]
    radius = "{estimate:.2f} m ({low:.2f} to {high:.2f} m)"
    text = f"{_VARIABLES[variable['answer']]}, and that is {variable['verdict']}."
    if best:
        text += f" The best formula is {best['family']}, with {best['share']:.0%} of the gain of"
        text += " a force of free shape"
        own = best["parameters"].get("radius")
        text += f", for bodies of radius {radius.format(**own)}." if own else "."
    return text


def learned(folder: Path) -> str:
    summary = read(folder / "summary.json")
    scores, probed = summary["metrics"]["learned"], summary["probes"]["law"]["learned"]
    return (
        f"A classifier tells the learned crowd from the recorded one with an AUC of "
        f"{scores['classifier_auc']:.2f}, where 0.5 is chance. A probe finds that its force is "
        f"{probed['finding'].partition(';')[0]}, which explains {probed['share_explained']:.0%}."
    )


def forecast(folder: Path) -> str:
    scores = read(folder / "metrics.json")
    best, fair, steady = (scores[x] for x in ("representative", "fair", "constant_velocity"))
    return (
        f"The best of 20 forecasts is off by {best['min_ade_m']:.2f} m on average. The energy "
        f"score is {fair['energy_score_m']:.2f} m, against {steady['energy_score_m']:.2f} m for "
        "constant velocity."
    )


def station(folder: Path) -> str:
    six, four = (x["journey_time_s"] for x in read(folder / "metrics.json")["cases"].values())
    return (
        f"A journey takes {six:.0f} s on average through six gates, and {four:.0f} s through four."
    )


@dataclass(frozen=True)
class Job:
    title: str
    folder: str
    answer: Callable[[Path], str]
    pictures: tuple[str, ...]


JOBS = (
    Job("Find the law in tracks", "study/discovery", law, ("figures/ladder.png",)),
    Job(
        "Train a simulator and probe it",
        "study",
        learned,
        ("evaluation/figures/tracks.png", "probes/law/figures/law.png"),
    ),
    Job("Forecast", "forecast", forecast, ("figures/fans.png",)),
    Job("Test a station", "station", station, ("figures/service.png", "figures/queues.png")),
)


def run_all(out: Path) -> None:
    """Run the commands side by side, so that the short ones fill a core that the study spares."""
    with ExitStack() as stack:
        running = {}
        for name, command in COMMANDS.items():
            log = stack.enter_context((out / f"{name}.log").open("w"))
            arguments = [*_NECS, *shlex.split(command), f"out={out / name}"]
            running[name] = stack.enter_context(subprocess.Popen(arguments, stdout=log, stderr=log))
            stack.callback(running[name].terminate)
        look = "{desc}: {n} of {total} commands have ended after {elapsed}"
        bar = stack.enter_context(ProgressBar(desc="Demo", total=len(running), bar_format=look))
        while bar.n < len(running):
            time.sleep(1)
            if failed := [name for name, process in running.items() if process.poll()]:
                raise NecsError(f"the demo's {failed[0]} failed; {out / failed[0]}.log says why")
            bar.update(sum(process.poll() == 0 for process in running.values()) - bar.n)
            bar.refresh()


def write_demo(out: Path) -> list[str]:
    """Write the page, and return a line for each job."""
    summary = read(out / "study/summary.json")
    if unfinished := [name for name, x in summary["steps"].items() if x["status"] != "done"]:
        raise NecsError(f"the demo did not finish {', '.join(unfinished)}; see {out}/study.log")
    answers = {job.title: job.answer(out / job.folder) for job in JOBS}
    links = []
    for job in JOBS:
        command = COMMANDS[job.folder.partition("/")[0]]
        links.append([Cell(job.title, link=f"{job.folder}/report.html"), Cell(f"necs {command}")])
    grid = Grid(["The whole report", "Its command"], links)
    sections = [Section("Four jobs", _ABOUT, answers=answers, grid=grid)]
    planted = {
        x["question"]: answer_text(x) for x in summary["answers"] if "planted" in x["question"]
    }
    for job in JOBS:
        pictures = [out / job.folder / name for name in job.pictures]
        more = planted if job.answer is law else {}
        sections.append(Section(job.title, answers[job.title], figures=pictures, answers=more))
    write_page(out / "report.html", "A demo of necs", sections)
    return [f"{title}. {text}" for title, text in answers.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=time.strftime("outputs/demo_%Y-%m-%d_%H-%M-%S"))
    out = parser.parse_args().out
    out.mkdir(parents=True)
    print("The demo takes about four minutes on two cores.", flush=True)
    run_all(out)
    print("", *write_demo(out), f"\nOpen {out / 'report.html'}", sep="\n")


if __name__ == "__main__":
    launch(main)
