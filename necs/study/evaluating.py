"""The step of a study that compares the simulated crowds with the recorded one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from necs.core.segment import Segment, evenly
from necs.core.simulator import Simulator
from necs.data.dataset import Dataset
from necs.evaluation.evaluation import Evaluation, evaluate
from necs.evaluation.statistics import STATISTICS
from necs.report.evaluation import write_evaluation
from necs.report.study import stored_section, write_tracks_figure
from necs.report.summary import summary_section
from necs.study.folders import replacing
from necs.study.names import LEARNED
from necs.study.realism import baselines, realism
from necs.study.schedule import Outcome
from necs.study.sizing import as_large_as_fits

_ESSENTIAL = ("classifier", "errors", "velocities", "encounters", "crowding")
_ALL_COST = 5.0  # times the essential statistics, with the drawing of their figures
_FIRST_ROWS = 15_000  # of the first evaluation, whose time shows what else is affordable
_TRACKS = "figures/tracks"
_TITLE = "The simulated crowds beside the recorded one"
_ABOUT = (
    "Each simulator walks the people of test segments, which none of them was fitted to. The "
    "learned crowd is that of the first member of the ensemble."
)


@dataclass(frozen=True)
class _Extent:
    segments: Sequence[Segment]
    all_statistics: bool = False

    @property
    def size(self) -> float:
        return len(self.segments) * (_ALL_COST if self.all_statistics else 1)


def score(
    simulators: Mapping[str, Simulator], data: Dataset, out: Path, seed: int, due: float
) -> Outcome:
    """Evaluate on as much of the test split as the time allows, and then with all statistics."""
    test = data.split("test")
    extents = _extents(test)

    def measure(place: int) -> Evaluation:
        essential = {name: name in _ESSENTIAL for name in STATISTICS}
        statistics = None if extents[place].all_statistics else essential
        return evaluate(simulators, extents[place].segments, statistics=statistics, seed=seed)

    def write(place: int, evaluation: Evaluation) -> Outcome:
        with replacing(out) as folder:
            write_evaluation(evaluation, folder)
            write_tracks_figure(evaluation, LEARNED, folder / _TRACKS)
        if (extent := extents[place]).all_statistics:
            return Outcome("done", findings=_findings(evaluation))
        used = f"{len(extent.segments)} of {len(test)} test segments"
        note = f"It has the main statistics, on {used}."
        return Outcome("cut short", note, _findings(evaluation))

    return as_large_as_fits([extent.size for extent in extents], measure, write, due)


def _extents(test: Sequence[Segment]) -> list[_Extent]:
    """Return ever more of the test segments, and last all of them with all statistics."""
    some = evenly(test, 8)
    rows = sum(int(segment.tracks.present.sum()) for segment in some) / len(some)
    fewest = min(len(test), max(1, round(_FIRST_ROWS / rows)))
    by_count = {len(x): x for x in (evenly(test, most) for most in range(fewest, len(test) + 1))}
    return [*map(_Extent, by_count.values()), _Extent(test, all_statistics=True)]


def _findings(evaluation: Evaluation) -> dict[str, Any]:
    section = replace(summary_section(evaluation), title=_TITLE, text=_ABOUT, paragraphs=[])
    return {
        "results": evaluation.metrics(),
        "answers": [x for x in (realism(evaluation), baselines(evaluation)) if x],
        "section": stored_section(section, [f"{_TRACKS}.png"]),
    }
