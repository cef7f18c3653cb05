"""The files of the two figures: PDF, PNG, the numbers of each panel, and a page of captions."""

import logging
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import matplotlib

from necs.evaluation.evaluation import RECORDED, Evaluation
from necs.files.disk import user_path, write_table
from necs.probes.probe import ProbeResult
from necs.report.evaluation import with_short_names
from necs.report.page import PALETTE, Section, house_style, save_figure, write_page
from necs.report.paper.experiments import draw_experiments
from necs.report.paper.sheet import STYLE, Drawn, Layout
from necs.report.paper.validation import draw_validation
from necs.report.probe_text import caveats
from necs.report.probes import verdicts_section
from necs.store.storage import short_names

log = logging.getLogger(__name__)

_DPI = 400


@house_style()
def write_figures(
    evaluation: Evaluation,
    results: Sequence[ProbeResult],
    out: str | PathLike[str],
    *,
    width: float = 183.0,
    maps: int = 2,
    alongside: str = "strangers",
) -> None:
    """Draw the counterparts of Figures 2 and 3 of Minartz et al. (2025).

    They are written as `figure_2` and `figure_3`, in PDF and PNG. Each panel has a CSV file such as
    `figure_3b.csv`, and `report.html` has the captions and the probes' verdicts.

    Args:
        evaluation: What `evaluate` returned, with the statistics `positions`, `paths` and
            `neighbours`.
        results: What `run_probe` returned for `counterflow`, `avoidance_field`, `parallel_field`,
            `crowd_gap`, and `nbody` in both layouts.
        out: The folder to write into.
        width: The width of each figure in mm. Its letters are 6 to 7 pt at any width.
        maps: How many simulators, from the first, get a map of their own. Curves show all.
        alongside: Whose field Figure 3D shows: `strangers`, or `companions` from `companion_field`.
    """
    layout = Layout.parse({"width": width, "maps": maps, "alongside": alongside})
    out, evaluated = user_path(out), [name for name in evaluation.recordings if name != RECORDED]
    # One list for both figures, as a simulator's colour follows from its place in it.
    names = short_names([*evaluated, *(name for result in results for name in result.summary)])
    if len(names) > len(PALETTE):
        log.warning("Warning: the curves of %d simulators are hard to tell apart.", len(names))
    with matplotlib.rc_context(STYLE):
        experiments = draw_experiments(results, names, layout)
        validation = draw_validation(with_short_names(evaluation, names), layout)
        sections = [_saved(validation, out, 2), _saved(experiments, out, 3)]
    verdicts = verdicts_section(results, names, caveats(results, names))
    write_page(out / "report.html", "Figures after Minartz et al. (2025)", [*sections, verdicts])


def _saved(drawn: Drawn, out: Path, number: int) -> Section:
    for ending, table in drawn.tables.items():
        write_table(table, out / f"figure_{number}{ending}.csv")
    save_figure(drawn.figure, out / f"figure_{number}", _DPI)
    paragraphs = [text for text in drawn.caption if text]
    return Section(f"Figure {number}", paragraphs=paragraphs, figures=[drawn.figure])
