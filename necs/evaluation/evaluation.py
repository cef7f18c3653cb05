"""Rolling simulators out on the same segments, and scoring them."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import yaml
from tqdm import tqdm

from necs.core.errors import NecsError, UnsupportedError
from necs.core.noise import stable_hash
from necs.core.recording import Recording
from necs.core.segment import Segment
from necs.core.settings import conf_folder
from necs.core.simulation import ARRIVAL_RADIUS, Leave, describe_protocol, replay, simulate
from necs.core.simulator import Simulator
from necs.evaluation import uncertainty
from necs.evaluation.scores import Options, Subject
from necs.evaluation.statistics import STATISTICS, Figure
from necs.stats.comparison import match

RECORDED = "recorded"
_COLUMNS = ["simulator", "figure", "value", "ci_low", "ci_high", "noise_floor", "note"]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The results for the recording, called `recorded`, and for each simulator.

    `scoreboard` has `simulator, figure, value, ci_low, ci_high, noise_floor, note`, where the note
    gives the reason for any number that is missing. Each of `tables` has a `simulator` column, and
    `unsupported` maps a table and a simulator to the reason why its rows are missing.
    """

    statistics: Sequence[str]
    protocol: str
    recordings: Mapping[str, Recording]
    scoreboard: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    unsupported: Mapping[tuple[str, str], str]

    def metrics(self) -> dict[str, dict[str, float]]:
        """Return `{simulator: {figure: number}}`, without the figures that have no number."""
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
    progress: bool = False,
    **options: Any,
) -> Evaluation:
    """Score named simulators, or tracks that another tool simulated, against `segments`.

    `statistics` switches some on or off, and `options` replace those of `conf/evaluate.yaml`.
    """
    defaults = yaml.safe_load((conf_folder() / "evaluate.yaml").read_bytes())
    chosen = _choose(defaults["statistics"] | dict(statistics or {}))
    settings = Options.parse(defaults["options"] | options, "options")
    if RECORDED in simulators:
        raise NecsError(f"the name '{RECORDED}' is taken by the recording; choose another")
    recordings = {RECORDED: (recorded := replay(segments))}
    models = {name: s for name, s in simulators.items() if isinstance(s, Simulator)}
    for model in models.values():
        model.check(recorded.site, segments[0].tracks.people.step)
    sheet = _Sheet(stable_hash(seed) % 2**63)
    with tqdm(
        total=(1 + len(simulators)) * len(chosen), desc="Evaluating", disable=not progress
    ) as bar:
        for name, source in {RECORDED: recorded, **simulators}.items():
            bar.set_postfix_str(name)
            if isinstance(source, Simulator):
                source = simulate(
                    source,
                    segments,
                    samples=samples,
                    seed=seed,
                    leave=leave,
                    arrival_radius=arrival_radius,
                )
            recordings[name] = source
            subject = Subject(
                *_matched(name, source, recorded), segments, models.get(name), settings, sheet.seed
            )
            for statistic in chosen:
                sheet.add(name, statistic, subject)
                bar.update()
    protocol = describe_protocol(segments, leave, arrival_radius) if models else ""
    tables = {name: pd.concat(parts, ignore_index=True) for name, parts in sheet.tables.items()}
    scoreboard = pd.DataFrame(sheet.rows, columns=_COLUMNS)
    return Evaluation(chosen, protocol, recordings, scoreboard, tables, sheet.unsupported)


def _choose(switches: Mapping[str, bool]) -> list[str]:
    if unknown := switches.keys() - STATISTICS.keys():
        raise NecsError(
            f"there is no statistic '{min(unknown)}'; choose from {', '.join(STATISTICS)}"
        )
    return [name for name in STATISTICS if switches[name]]


def _matched(name: str, made: Recording, recorded: Recording) -> tuple[Recording, Recording]:
    if made is recorded:
        return recorded, recorded
    try:
        # Whatever segments a table names, the figures are resampled by the recording's.
        return match(
            replace(made, table=made.table.drop(columns="segment", errors="ignore")), recorded
        )
    except UnsupportedError:
        raise NecsError(
            f"{name} shares no row with these segments; it needs the recording's ids and times, "
            "on the same data.split"
        ) from None


@dataclass
class _Sheet:
    """Collects results, and the reasons where there are none."""

    seed: int
    rows: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    unsupported: dict[tuple[str, str], str] = field(default_factory=dict)
    floors: dict[str, float] = field(default_factory=dict)  # the recording's

    def add(self, simulator: str, statistic: str, subject: Subject) -> None:
        for name, figure in STATISTICS[statistic].figures.items():
            self.add_figure(simulator, name, figure, subject)
        for name, compute in STATISTICS[statistic].tables.items():
            try:
                table = compute(subject)
                table.insert(0, "simulator", simulator)
                self.tables[name].append(table)
            except UnsupportedError as reason:
                self.unsupported[name, simulator] = str(reason)

    def add_figure(self, simulator: str, name: str, figure: Figure, subject: Subject) -> None:
        row: dict[str, Any] = {"simulator": simulator, "figure": name, "note": ""}
        count = len(subject.segments)

        @contextlib.contextmanager
        def noting() -> Iterator[None]:
            try:
                yield
            except UnsupportedError as reason:
                row["note"] = row["note"] or str(reason)

        with noting():
            score, everything = figure.prepare(subject), np.ones(count, dtype=int)
            row["value"] = score(everything, everything)
            with noting():
                row["ci_low"], row["ci_high"] = uncertainty.interval(score, count, self.seed)
            # A figure that only a model has is compared between halves of the recording too.
            if simulator == RECORDED or (figure.ideal is None and name not in self.floors):
                row["noise_floor"] = uncertainty.noise_floor(score, figure.ideal, count, self.seed)
                if simulator == RECORDED:
                    self.floors[name] = row["noise_floor"]
        self.rows.append({"noise_floor": self.floors.get(name, np.nan)} | row)
