"""The words and the table of a forecast's scores, for the page and the terminal."""

from collections.abc import Mapping

import pandas as pd

from necs.forecasting.density import CELL
from necs.forecasting.forecast import Forecast
from necs.forecasting.origins import STEADY
from necs.forecasting.scores import TOUCHING

NAMES = {
    "representative": "representative samples",
    "fair": "fair draws",
    STEADY: "constant velocity",
}
TITLES = {
    "min_ade_m": "Best sample for each person, mean error (m)",
    "min_fde_m": "Best sample for each person, final error (m)",
    "joint_ade_m": "Best sample for the whole scene, mean error (m)",
    "joint_fde_m": "Best sample for the whole scene, final error (m)",
    "collision_rate": "Share of people who collide",
    "recorded_collision_rate": "The same in the recording",
    "energy_score_m": "Energy score (m)",
    "held_by_50": "Share of final positions in the 50 % region",
    "held_by_90": "Share of final positions in the 90 % region",
}
HOW_TO_READ = (
    "The best of several samples is chosen once the truth is known, so it rewards spread, and does "
    "not compare with the single forecast of constant velocity. The energy score does compare, and "
    "lower is better. It and the regions are given for fair draws only, since representative "
    f"samples are not equally likely. People collide if they come within {TOUCHING:g} m, also "
    "between two rows."
)


def scores(metrics: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """Return a row for each metric, and a column for each kind of forecast."""
    table = pd.DataFrame({NAMES[x]: metrics[x] for x in NAMES if x in metrics})
    return table.reindex(list(TITLES)).dropna(how="all").rename(TITLES)


def describe(found: Forecast) -> list[str]:
    """Say what was forecast from what, and who is scored."""
    options, origins = found._options, found.table["origin"]
    step = options.step or 0
    when = f"{origins.nunique():,} origins between {origins.min():,.1f} and {origins.max():,.1f} s"
    when = f"{origins.min():,.12g} s" if origins.nunique() == 1 else when
    told = [
        f"From {when}, {NAMES[options.pick]} look {options.horizon * step:g} s ahead in steps of "
        f"{step:g} s, with {options.samples} for each scene. They know up to {options.observed} "
        "past positions, and no destination. Their tracks are in s and m."
    ]
    if not (own := found.metrics.get(STEADY)):
        return [*told, "No track is scored, as nobody is recorded over a whole past and future."]
    return [
        *told,
        f"The scores are of the {own['people']:,} tracks in {own['windows']:,} window(s) that are "
        "seen over the whole past and future.",
    ]


def describe_density(found: Forecast) -> list[str]:
    if not (own := found.metrics.get("density")):
        return []
    text = (
        f"In cells of {CELL:g} m, the density at the end has a root-mean-square error of "
        f"{own['error_per_m2']:.3g} people per m², against {own['no_change_error_per_m2']:.3g} for "
        "assuming no change"
    )
    if usual := own.get("usual_error_per_m2"):
        text += f" and {usual:.3g} for the mean density before the first origin"
    return [f"{text}."]


def as_lines(found: Forecast) -> str:
    table = scores(found.metrics)
    shown = [] if table.empty else [table.to_string(float_format="{:.3f}".format, na_rep="–")]
    return "\n".join([*describe(found), *shown, *describe_density(found)])
