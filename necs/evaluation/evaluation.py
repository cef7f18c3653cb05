"""Scoring simulators against a recording, with bootstrap intervals and noise floors."""

import contextlib
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import yaml

from necs.crowd import Segment, Simulator
from necs.errors import NecsError, UnsupportedError
from necs.evaluation.declaration import Metric, Statistic
from necs.evaluation.scores import Options, Score, Subject
from necs.evaluation.statistics import STATISTICS, choose_statistics
from necs.files.settings import conf_folder
from necs.machine.hashing import stable_hash
from necs.machine.progress import ProgressBar
from necs.models.base import provenance_of
from necs.models.preparation import as_in_training, lacks_destinations
from necs.recording import Recording
from necs.scenarios.recorded import (
    ARRIVAL_RADIUS,
    Leave,
    check_options,
    describe_protocol,
    replay,
    simulate_segments,
)
from necs.stats.comparison import match

RECORDED = "recorded"
_RESAMPLES = 200
_HALVINGS = 5
_MAY_FAIL = 0.1  # share of resamples; with more, those left are not a fair draw
_COLUMNS = ["simulator", "figure", "value", "ci_low", "ci_high", "reference", "noise_floor", "note"]
_OFTEN_HELD = 0.05  # share of the steps
_LEAST_COMMON = 0.1  # share of the smallest crowd's rows


@dataclass
class ScoreboardBuilder:
    """Collects results, and the reasons where there are none."""

    seed: int
    rows: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    unsupported: dict[tuple[str, str], str] = field(default_factory=dict)
    floors: dict[str, float] = field(default_factory=dict)  # the recording's

    def add_metrics(self, simulator: str, statistic: Statistic, subject: Subject) -> None:
        for name, metric in statistic.metrics.items():
            self._add_metric(simulator, name, metric, subject)

    def add_tables(self, simulator: str, statistic: Statistic, subject: Subject) -> None:
        for name, compute in statistic.tables.items():
            try:
                table = compute(subject)
                table.insert(0, "simulator", simulator)
                self.tables[name].append(table)
            except UnsupportedError as reason:
                self.unsupported[name, simulator] = str(reason)

    def _add_metric(self, simulator: str, name: str, metric: Metric, subject: Subject) -> None:
        row: dict[str, Any] = {"simulator": simulator, "figure": name, "note": ""}
        count = len(subject.segments)

        @contextlib.contextmanager
        def noting() -> Iterator[None]:
            try:
                yield
            except UnsupportedError as reason:
                row["note"] = row["note"] or str(reason)

        with noting():
            score, everything = metric.prepare(subject), np.ones(count, dtype=int)
            row["value"] = score(everything, everything)
            row["reference"] = metric.ideal
            if metric.ideal is None and metric.on_recording:
                with contextlib.suppress(UnsupportedError):
                    row["reference"] = metric.prepare(subject.reference)(everything, everything)
            with noting():
                row["ci_low"], row["ci_high"] = interval(score, count, self.seed)
            # A metric that only a model has is compared between halves of the recording too.
            if simulator == RECORDED or (metric.ideal is None and name not in self.floors):
                row["noise_floor"] = noise_floor(score, metric.ideal, count, self.seed)
                if simulator == RECORDED:
                    self.floors[name] = row["noise_floor"]
        self.rows.append({"noise_floor": self.floors.get(name, np.nan)} | row)


def interval(score: Score, segments: int, seed: int) -> tuple[float, float]:
    """Return the central 95 % of the score, over segments drawn with replacement."""
    _need_two(segments)
    draws = np.random.default_rng(seed).multinomial(segments, [1 / segments] * segments, _RESAMPLES)
    values = _over(draws, lambda weights: score(weights, weights))
    if len(values) < (1 - _MAY_FAIL) * _RESAMPLES:
        raise UnsupportedError("too few segments support it for an interval")
    low, high = np.percentile(values, [2.5, 97.5])
    return float(low), float(high)


def noise_floor(score: Score, ideal: float | None, segments: int, seed: int) -> float:
    """Return how far one half of the segments typically lies from the other, by this score.

    A comparison is taken between the halves, and measured from its `ideal`. A figure of one crowd,
    which has no ideal, is taken on each half.
    """
    _need_two(segments)
    random = np.random.default_rng(seed)
    halves = np.array([random.permutation(segments) % 2 for _ in range(_HALVINGS)])

    def apart(half: np.ndarray) -> float:
        return abs(score(half, 1 - half) - (score(1 - half, half) if ideal is None else ideal))

    if len(values := _over(halves, apart)) < _HALVINGS / 2:
        raise UnsupportedError("half of the segments are too few for a noise floor")
    return float(np.median(values))


def _need_two(segments: int) -> None:
    if segments < 2:
        raise UnsupportedError(
            "one segment gives no interval or floor; shorten data.segment_length"
        )


def _over(draws: np.ndarray, figure: Callable[[np.ndarray], float]) -> np.ndarray:
    """Return the figure for each draw that supports it, computing equal draws once."""
    values = []
    for weights, count in zip(*np.unique(draws, axis=0, return_counts=True), strict=True):
        try:
            values += [figure(weights)] * count
        except UnsupportedError:
            continue
    return np.array(values)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` found for each simulator, and for the recording under the name `recorded`.

    Attributes:
        statistics: The names of the statistics that were computed.
        protocol: Sentences that say what the simulators were told, with any warnings.
        recordings: The tracks of each, by name.
        scoreboard: A row for each `simulator` and metric. The column `figure` names the metric, and
            `value` has the 95 % interval `ci_low, ci_high`. `reference` is what the recording
            scores on the same rows, `noise_floor` is the distance between two halves of the
            recording, and `note` gives the reason for any number that is missing.
        tables: The data behind each chart, each with a column `simulator`.
        unsupported: For a table and a simulator, the reason why its rows are missing.
    """

    statistics: Sequence[str]
    protocol: str
    recordings: Mapping[str, Recording]
    scoreboard: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    unsupported: Mapping[tuple[str, str], str]

    def metrics(self) -> dict[str, dict[str, float]]:
        """Return the content of `metrics.json`.

        Returns:
            For each simulator, its metrics by name. Those that have no number are left out.
        """
        known = self.scoreboard.dropna(subset="value")
        metrics: dict[str, dict[str, float]] = {name: {} for name in self.recordings}
        for simulator, figure, value in known[["simulator", "figure", "value"]].to_numpy():
            metrics[simulator][figure] = value
        return metrics


def evaluate(
    simulators: Mapping[str, Simulator | Recording],
    segments: Sequence[Segment],
    *,
    statistics: Mapping[str, bool] | None = None,
    samples: int = 1,
    seed: int = 0,
    leave: Leave = "arrival",
    arrival_radius: float = ARRIVAL_RADIUS,
    walls: bool = True,
    progress: bool = False,
    **options: Any,
) -> Evaluation:
    """Simulate the same segments with each simulator, and score all against the recording.

    Args:
        simulators: Simulators by name. A recording stands for tracks that another tool simulated,
            with the recorded ids and times.
        segments: The recorded segments, such as `data.split("test")`.
        statistics: Switches statistics on or off by name, such as `{"entropy": True}`.
        samples: The number of simulations of each segment.
        seed: The seed of the simulations and of the intervals.
        leave: Either `arrival` or `recorded`, as for `simulate`.
        arrival_radius: The distance in m within which a destination is reached.
        walls: Whether walls hold people. If not, a simulator must keep to the floor by itself.
        progress: Whether to show progress bars.
        **options: The keys under `options` in `necs evaluate --help`, such as `flow_cell=0.5` in m.

    Returns:
        The scoreboard, the tracks and the tables, for `write_evaluation`.
    """
    defaults = yaml.safe_load((conf_folder() / "evaluate.yaml").read_bytes())
    chosen = choose_statistics(defaults["statistics"] | dict(statistics or {}))
    settings = Options.parse(defaults["options"] | options, "options")
    if RECORDED in simulators:
        raise NecsError(f"the name '{RECORDED}' is taken by the recording; choose another")
    recorded = replay(segments)
    models = {name: s for name, s in simulators.items() if isinstance(s, Simulator)}
    for model in models.values():
        model.check(recorded.site, segments[0].tracks.people.step)
    how = check_options(samples=samples, seed=seed, leave=leave, arrival_radius=arrival_radius)
    builder, recordings, subjects = ScoreboardBuilder(stable_hash(seed) % 2**63), {}, {}
    for name, source in {RECORDED: recorded, **simulators}.items():
        held = None
        if isinstance(source, Simulator):
            source, held = simulate_segments(source, segments, how, walls, progress)
        made, real = _matched(name, source, recorded)
        recordings[name] = source if name in models else made
        subjects[name] = Subject(
            made, real, segments, models.get(name), settings, builder.seed, held if walls else None
        )
    _fill(builder, subjects, [STATISTICS[name] for name in chosen], progress)
    protocol = ""
    if (best_told := min(models.values(), key=lacks_destinations, default=None)) is not None:
        protocol = describe_protocol(as_in_training(best_told, segments), leave, arrival_radius)
        protocol += " The walls are switched off, and hold nobody." * (not walls)
    for name in models:
        protocol += "".join(f" {x}" for x in _warnings(name, subjects[name], recordings[name]))
    tables = {name: pd.concat(parts, ignore_index=True) for name, parts in builder.tables.items()}
    scoreboard = pd.DataFrame(builder.rows, columns=_COLUMNS)
    return Evaluation(chosen, protocol, recordings, scoreboard, tables, builder.unsupported)


def _warnings(name: str, subject: Subject, simulated: Recording) -> Iterator[str]:
    if overlap := provenance_of(subject.require_model()).describe_overlap(subject.segments):
        yield f"Warning: {name} {overlap}."
    yield from (f"Warning for {name}: {text}" for text in simulated.warnings)
    if (walls := subject.walls) is not None:
        held, steps = (walls["held"] * walls["steps"]).sum(), walls["steps"].sum()
        if held > _OFTEN_HELD * steps:
            warning = (
                f"Warning for {name}: The walls had to hold its people in {held / steps:.0%} of "
                "their steps, so its metrics owe much to the walls. Evaluate it with walls=false "
                "to see where they would go."
            )
            logging.getLogger(__name__).warning("%s", warning)  # as `simulate` has the others
            yield warning


def _fill(
    builder: ScoreboardBuilder,
    subjects: Mapping[str, Subject],
    chosen: list[Statistic],
    progress: bool,
) -> None:
    drawn = _on_common_rows(subjects)
    for name, statistic in ProgressBar(
        list(product(subjects, chosen)), "Evaluating", disable=not progress
    ):
        builder.add_metrics(name, statistic, subjects[name])
        builder.add_tables(name, statistic, (subjects if statistic.of_model else drawn)[name])


def _matched(name: str, made: Recording, recorded: Recording) -> tuple[Recording, Recording]:
    if made is recorded:
        return recorded, recorded
    try:
        # Segments, and who is context, are the recording's to say.
        return match(
            replace(made, table=made.table.drop(columns=["segment", "simulated"], errors="ignore")),
            recorded,
        )
    except UnsupportedError:
        raise NecsError(
            f"{name} shares no row with these segments; it needs the recording's ids and times, "
            "on the same data.split"
        ) from None


def _on_common_rows(subjects: Mapping[str, Subject]) -> dict[str, Subject]:
    """Cut first samples to the people and times that all have, so that curves can be overlaid."""
    tables, keys = {}, {}
    for name, subject in subjects.items():
        rows = tables[name] = subject.simulated.table.query("sample == sample.min()")
        keys[name] = pd.MultiIndex.from_arrays([rows["id"].astype(str), rows["t"]])
    common = reduce(pd.MultiIndex.intersection, keys.values())
    if len(common) < _LEAST_COMMON * min(map(len, keys.values())):
        raise NecsError(
            "these simulators cover different people or times; evaluate them one by one"
        )
    cut = dict(subjects)
    for name, subject in subjects.items():
        if len(common) < len(subject.simulated.table):
            kept = tables[name].index[keys[name].isin(common)]
            simulated = recorded = _rows(subject.simulated, kept)
            if name != RECORDED:
                recorded = _rows(subject.recorded, kept)
            cut[name] = replace(subject, simulated=simulated, recorded=recorded)
    return cut


def _rows(recording: Recording, kept: pd.Index) -> Recording:
    return replace(recording, table=recording.table.loc[kept])
