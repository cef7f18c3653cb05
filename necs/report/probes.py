"""The files of one or more probes: results, summary, figures and the page."""

import re
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from necs.files.disk import user_path, write_json, write_table
from necs.models.analytic.pair_law import FORMS, PairLaw
from necs.probes.probe import ProbeResult
from necs.probes.verdict import LEAST_COVERAGE, NO_EFFECT, SUPPORTED, UNKNOWN_COVERAGE, UNRESOLVED
from necs.report.page import Cell, Grid, Section, house_style, save_figure, write_page
from necs.report.probe_charts import coverage_figure, probe_figure
from necs.report.probe_text import (
    Answer,
    answers,
    caveats,
    describe_steps,
    lacks_coverage,
    numbers,
    wording_of,
)
from necs.store.storage import (
    MODEL_FILE,
    load_simulator,
    numbered_runs,
    save_simulator,
    short_names,
)

_FIRST = ("value", "ci_low", "ci_high", "samples", "coverage", "supported", "control", "probe")
_VERDICTS = (
    "A finding is supported if the training data covers its set-ups, the members of the ensemble "
    "agree on it, and it differs from its control. It describes "
    "the model, which may have learned less than the recording holds."
)
_HOW_TO_READ = (
    f"In the charts, a point with under {LEAST_COVERAGE} similar situations in a model's training "
    "data is hollow or hatched, and left out of fits and verdicts."
)


def write_probe_results(results: Sequence[ProbeResult], out: str | PathLike[str]) -> None:
    """Write `results.csv`, `summary.json`, `report.html` and the folder `figures`.

    A law that the probe `law` has fitted is saved as `model.pt` or, if several simulators were
    probed or the folder holds another model, as `laws/NAME/model.pt`.

    Args:
        results: What `run_probe` has returned, for one or more probes.
        out: The folder to write into.
    """
    files = ProbeFiles(user_path(out), (name for result in results for name in result.summary))
    files.add(results)
    files.write_page(results)


class ProbeFiles:
    """Writes results as they come in, and the page once there are all."""

    def __init__(self, out: Path, simulators: Iterable[str]) -> None:
        self.out, self.names = out, short_names(simulators)
        self._sections: dict[ProbeResult, list[Section]] = {}

    @house_style()
    def add(self, results: Sequence[ProbeResult]) -> None:
        """Write the tables of all `results`, and the figures and laws of those that are new."""
        out, names = self.out, self.names
        write_table(_table(results), out / "results.csv")
        write_json({result.probe.name: result.summary for result in results}, out / "summary.json")
        for new in (result for result in results if result not in self._sections):
            files = dict(_save_laws(new, names, out))
            self._sections[new] = [_section(new, names, out), *_law_sections(new, names, files)]

    @house_style()
    def write_page(self, results: Sequence[ProbeResult]) -> None:
        # The law answers the main questions, so it comes first.
        ordered, names = sorted(results, key=lambda result: not result.probe.questions), self.names
        findings = {short: _findings(ordered, name) for name, short in names.items()}
        sections = [
            Section("Findings", facts=findings, warnings=caveats(results, names)),
            verdicts_section(ordered, names),
            *(section for result in ordered for section in self._sections[result]),
        ]
        if results[0].experience:
            sections.append(_coverage(results[0], names, self.out))
        write_page(self.out / "report.html", "Virtual experiments", sections)


def verdicts_section(
    results: Sequence[ProbeResult], names: Mapping[str, str], warnings: Sequence[str] = ()
) -> Section:
    guide = [_HOW_TO_READ, describe_steps(results, names), *_unknown_coverage(results, names)]
    grid, paragraphs = _verdicts(results, names), [text for text in guide if text]
    return Section("Verdicts", _VERDICTS, grid=grid, paragraphs=paragraphs, warnings=warnings)


def _table(results: Sequence[ProbeResult]) -> pd.DataFrame:
    table = pd.concat([result.table.assign(probe=result.probe.name) for result in results])
    ordinary = [x.probe for x in results if not x.probe.panels_by] or [results[0].probe]
    variables = [name for probe in ordinary for name in probe.points]
    return table[list(dict.fromkeys(["simulator", *variables, *_FIRST, *table]))]


def _save_laws(result: ProbeResult, names: Mapping[str, str], out: Path) -> list[tuple[str, str]]:
    """Save each fitted law, and return the simulators' names with their files within `out`."""
    folders = [re.sub(r"[^\w-]+", "_", names[name]) for name in result.laws]
    if len({folder.lower() for folder in folders}) < len(folders):
        folders = [f"{number}_{folder}" for number, folder in enumerate(folders)]
    apart = len(result.summary) > 1 or (bool(folders) and _holds_a_model(out))
    files = [f"laws/{folder}/{MODEL_FILE}" if apart else MODEL_FILE for folder in folders]
    for law, file in zip(result.laws.values(), files, strict=True):
        save_simulator(law, out / file)
    return list(zip(result.laws, files, strict=True))


def _holds_a_model(folder: Path) -> bool:
    """Return whether a `model.pt` there would replace or hide anything but an earlier law."""
    if numbered_runs(folder) or (folder / "checkpoints").exists():
        return True
    return (folder / MODEL_FILE).exists() and not isinstance(load_simulator(folder), PairLaw)


def _unknown_coverage(results: Sequence[ProbeResult], names: Mapping[str, str]) -> list[str]:
    unknown = dict.fromkeys(
        names[name]
        for result in results
        for name, summary in result.summary.items()
        if summary["reason"] == UNKNOWN_COVERAGE
    )
    return [
        f"Coverage is unknown for {name}, so any point may lie outside its training data."
        for name in unknown
    ]


def _findings(results: Sequence[ProbeResult], simulator: str) -> str:
    """Return the sentences that the models agree on, and say how many questions stay open."""
    found = [
        x for result in results if simulator in result.summary for x in answers(result, simulator)
    ]
    sentences = [x.sentence for x in found if x.verdict in (SUPPORTED, NO_EFFECT, UNRESOLVED)]
    if unanswered := sum(x.verdict not in (SUPPORTED, NO_EFFECT) for x in found):
        reasons = {x.reason for x in found}
        why = f"The reason is that {reasons.pop()}" if len(reasons) == 1 else "The verdicts say why"
        which = f"Of {len(found)} questions, {unanswered}" if len(found) > 1 else "The question"
        sentences.append(f"{which} cannot be answered. {why}.")
    return " ".join(dict.fromkeys(filter(None, sentences)))


def _verdicts(results: Sequence[ProbeResult], names: Mapping[str, str]) -> Grid:
    rows = []
    for result in results:
        found = {name: answers(result, name) for name in result.summary}
        for number, first in enumerate(next(iter(found.values()))):
            cells = (_cell(found[name][number]) if name in found else Cell("") for name in names)
            rows.append([Cell(first.question), *cells])
    return Grid(["", *names.values()], rows)


def _cell(answer: Answer) -> Cell:
    """Alone under a question, the verdict `supported` would read as a yes."""
    if answer.verdict == SUPPORTED and answer.in_brief:
        return Cell(answer.in_brief, answer.verdict, bold=True)
    return Cell(answer.verdict, bold=answer.verdict == SUPPORTED)


def _section(result: ProbeResult, names: Mapping[str, str], out: Path) -> Section:
    stem, wording = out / "figures" / result.probe.name, wording_of(result.probe)
    figures = [probe_figure(result, names)] if result.probe.points.shape[1] <= 2 else []
    for figure in figures:
        save_figure(figure, stem)
    write_table(result.members, stem.with_name(f"{stem.name}_members.csv"))
    facts = {
        names[name]: " ".join(dict.fromkeys(map(str, answers(result, name))))
        for name in result.summary
    }
    return Section(wording.title, wording.caption, facts, figures, _numbers(result, names))


def _numbers(result: ProbeResult, names: Mapping[str, str]) -> Grid | None:
    """A fit to the few points that have coverage would only mislead, and is left out."""
    columns = [
        {} if lacks_coverage(result, name) else numbers(summary)
        for name, summary in result.summary.items()
    ]
    rows = [
        [Cell(metric), *(Cell(*column.get(metric, ("",))) for column in columns)]
        for metric in dict.fromkeys(metric for column in columns for metric in column)
    ]
    return Grid(["", *(names[name] for name in result.summary)], rows) if rows else None


def _law_sections(
    result: ProbeResult, names: Mapping[str, str], files: Mapping[str, str]
) -> list[Section]:
    """Return the section that ranks the families, if any were fitted."""
    ranked = {name: x["ranking"] for name, x in result.summary.items() if "ranking" in x}
    if not result.probe.questions or not ranked:
        return []
    rows: dict[str, list[Cell]] = {}
    for name, ranking in ranked.items():
        for one in ranking:
            parts = FORMS[one["form"]].words, "field of view" * one["view"], "top-k" * one["top_k"]
            chosen = result.summary[name]["family"].items() <= one.items()
            cell = Cell(f"{100 * one['share_explained']:.1f} %", bold=chosen)
            rows.setdefault("; ".join(filter(None, parts)), []).append(cell)
    text = (
        "The table gives the share of the force that each family explains in set-ups that it was "
        "not fitted to. The one in bold is the simplest that no richer one clearly beats."
    )
    saved = [
        f"The best formula for “{names[name]}” is saved as {file}." for name, file in files.items()
    ]
    grid = Grid(["", *map(names.__getitem__, ranked)], [[Cell(k), *x] for k, x in rows.items()])
    return [Section("The families of laws", text, grid=grid, paragraphs=saved)]


def _coverage(result: ProbeResult, names: Mapping[str, str], out: Path) -> Section:
    figure = coverage_figure(result, names)
    save_figure(figure, out / "figures" / "coverage")
    text = (
        "These are the situations that the learned models met in training, at any speed. A point "
        f"needs {LEAST_COVERAGE} steps at about the probe's speed, which the column coverage of "
        "results.csv counts."
    )
    facts = {names[name]: f"It was trained on {x}." for name, x in result.sources.items()}
    return Section("Coverage", text, facts, [figure])
