"""Statistics of packed crowds that stay in place (Bottinelli et al. 2016)."""

import pandas as pd

from necs.evaluation import scores
from necs.evaluation.declaration import Metric, Statistic, SubjectTable, without_context
from necs.evaluation.scores import Subject
from necs.stats.modes import compute_modes, compute_pressure
from necs.stats.motion import memoize


@memoize
def _modes(subject: Subject) -> dict[str, pd.DataFrame]:
    transient, interval = subject.options.transient, subject.options.mode_interval
    return vars(
        compute_modes(subject.simulated, transient=transient, interval=interval, seed=subject.seed)
    )


def _mode_table(name: str) -> SubjectTable:
    return lambda subject: _modes(subject)[name]


def _mode_metric(label: str, table: str, column: str) -> Metric:
    return Metric(label, lambda s: scores.mean(s, _modes(s)[table], column), ideal=None)


@memoize
def _pressure(subject: Subject) -> pd.DataFrame:
    radius, stiffness = subject.options.body_radius, subject.options.stiffness
    rows = compute_pressure(subject.simulated, body_radius=radius, stiffness=stiffness)
    return without_context(rows)


def _pressure_map(subject: Subject) -> pd.DataFrame:
    rows = _pressure(subject)
    return rows.groupby([rows["x"].round(), rows["y"].round()])["pressure"].mean().reset_index()


STATISTICS = {
    "modes": Statistic(
        "Displacement modes",
        "The patterns in which a packed crowd sways, after Bottinelli et al. (2016). A mode above "
        "the dotted line is stronger than independent motion would make it. The participation "
        "ratio is near 1 if everybody takes part, and the correlation shows over what distance "
        "people move as one. The map marks those who move the most.",
        metrics={
            "spectrum_slope": _mode_metric("Slope of the mode spectrum", "summary", "slope"),
            "modes_above_noise": _mode_metric(
                "Modes above the random level", "summary", "above_random"
            ),
            "rattler_share": _mode_metric("Share of rattlers", "people", "rattler"),
        },
        tables={
            f"mode_{name}": _mode_table(name)
            for name in ("summary", "spectrum", "shapes", "correlation", "people")
        },
    ),
    "pressure": Statistic(
        "Pressure",
        "The mean pressure that soft discs would feel at these positions, in cells of 1 m. Darker "
        "red means that bodies overlap more. It is computed from the tracks, and not measured.",
        metrics={
            "mean_pressure": Metric(
                "Mean pressure (1/s²)",
                lambda s: scores.mean(s, _pressure(s), "pressure"),
                ideal=None,
            )
        },
        tables={"pressure": _pressure_map},
    ),
}
