"""Rolling simulators out on the same segments, and scoring them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Any

import pandas as pd
import yaml
from tqdm import tqdm

from necs.core.errors import NecsError, UnsupportedError
from necs.core.noise import stable_hash
from necs.core.recording import Recording
from necs.core.segment import Segment
from necs.core.segment_simulation import (
    ARRIVAL_RADIUS,
    Leave,
    describe_overlap,
    describe_protocol,
    replay,
    simulate,
)
from necs.core.settings import conf_folder
from necs.core.simulator import Simulator
from necs.evaluation.scoreboard import RECORDED, ScoreboardBuilder
from necs.evaluation.scores import Options, Subject
from necs.evaluation.statistics import STATISTICS, Statistic
from necs.stats.comparison import match

_COLUMNS = ["simulator", "figure", "value", "ci_low", "ci_high", "reference", "noise_floor", "note"]
_LEAST_COMMON = 0.1  # share of the smallest crowd's rows


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The results for the recording, called `recorded`, and for each simulator.

    `scoreboard` has `simulator, figure, value, ci_low, ci_high, reference, noise_floor, note`. The
    reference is what the recording scores on the same rows, and the note gives the reason for any
    number that is missing. Each of `tables` has a `simulator` column, and `unsupported` maps a
    table and a simulator to the reason why its rows are missing.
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
    recorded = replay(segments)
    models = {name: s for name, s in simulators.items() if isinstance(s, Simulator)}
    for model in models.values():
        model.check(recorded.site, segments[0].tracks.people.step)
    how: dict[str, Any] = {"samples": samples, "leave": leave, "arrival_radius": arrival_radius}
    builder, recordings, subjects = ScoreboardBuilder(stable_hash(seed) % 2**63), {}, {}
    for name, source in {RECORDED: recorded, **simulators}.items():
        if isinstance(source, Simulator):
            source = simulate(source, segments, seed=seed, progress=progress, **how)
        made, real = _matched(name, source, recorded)
        recordings[name] = source if name in models else made
        subjects[name] = Subject(made, real, segments, models.get(name), settings, builder.seed)
    _fill(builder, subjects, [STATISTICS[name] for name in chosen], progress)
    protocol = describe_protocol(segments, leave, arrival_radius) if models else ""
    for name, model in models.items():
        if overlap := describe_overlap(model, segments):
            protocol += f" Warning: {name} {overlap}."
        protocol += "".join(f" Warning for {name}: {x}" for x in recordings[name].warnings)
    tables = {name: pd.concat(parts, ignore_index=True) for name, parts in builder.tables.items()}
    scoreboard = pd.DataFrame(builder.rows, columns=_COLUMNS)
    return Evaluation(chosen, protocol, recordings, scoreboard, tables, builder.unsupported)


def _fill(
    builder: ScoreboardBuilder,
    subjects: Mapping[str, Subject],
    chosen: list[Statistic],
    progress: bool,
) -> None:
    drawn = _on_common_rows(subjects)
    for name, statistic in tqdm(
        list(product(subjects, chosen)), "Evaluating", disable=not progress
    ):
        builder.add_metrics(name, statistic, subjects[name])
        builder.add_tables(name, statistic, (subjects if statistic.of_model else drawn)[name])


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
            made, real = (
                replace(x, table=x.table.loc[kept]) for x in (subject.simulated, subject.recorded)
            )
            cut[name] = replace(
                subject, simulated=made, recorded=made if name == RECORDED else real
            )
    return cut
