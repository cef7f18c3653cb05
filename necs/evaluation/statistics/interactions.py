"""Statistics of how people pass each other, keep their distance, and keep company."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from necs.crowd.encounters import NEAR, SURE_COMPANIONS
from necs.errors import UnsupportedError
from necs.evaluation import scores
from necs.evaluation.declaration import (
    Metric,
    Panel,
    Statistic,
    distance_of,
    histogram_of,
    table_of,
)
from necs.evaluation.scores import Score, Subject
from necs.recording import Recording
from necs.stats import density, groups, nearest, pairs
from necs.stats.encounters import BLIND_SHARE, CLOSE, compute_companion_distances, compute_passes
from necs.stats.motion import compute_kinematics, focal_rows, memoize

_LEAST_PASSES = 30
_LEAST_PAIRS = 5  # of companions
_PASSING_EDGES = np.linspace(0, NEAR, 16)  # m
_COMPANION_DISTANCES = np.linspace(0, 4, 81)  # m


def close_share(subject: Subject) -> Score:
    """The share of all passes that are close."""
    counts, name = _pass_counts(subject, subject.simulated), _name(subject)
    return lambda first, second: _close_share(first @ counts, name)


def avoidance(subject: Subject) -> Score:
    """How far the close share lies below a blind crowd's, over how far the recording's does."""

    def compare(made: np.ndarray, real: np.ndarray) -> float:
        recorded = _close_share(real, "recording")
        # This margin is the divisor, so it must be more than chance gives a blind crowd.
        error = np.sqrt(BLIND_SHARE * (1 - BLIND_SHARE) / real[1])
        if BLIND_SHARE - recorded < 2 * error:
            raise UnsupportedError(
                f"{100 * recorded:.0f} % of the {real[1]:.0f} recorded passes are close, which is "
                f"not clearly under the {100 * BLIND_SHARE:.0f} % of people who ignore each other"
            )
        return (BLIND_SHARE - _close_share(made, "simulation")) / (BLIND_SHARE - recorded)

    return _from_counts(subject, compare)


def pass_ratio(subject: Subject) -> Score:
    """Passes for each row, over the recording's. A crowd that never passes scores 0."""

    def compare(made: np.ndarray, real: np.ndarray) -> float:
        _need_passes(real[1], "recording")
        if not made[0]:
            raise UnsupportedError("the segments hold no simulated row")
        return (made[1] / made[0]) / (real[1] / real[0])

    return _from_counts(subject, compare)


def passing_distance(subject: Subject) -> Score:
    """The Wasserstein distance between the two crowds' passing distances."""
    distance = scores.wasserstein(subject, compute_passes, "distance")
    made, real = (
        _pass_counts(subject, crowd)[:, 1] for crowd in (subject.simulated, subject.recorded)
    )

    def score(first: np.ndarray, second: np.ndarray) -> float:
        _need_passes(second @ real, "recording")
        _need_passes(first @ made, "simulation")
        return distance(first, second)

    return score


def companions_kept(subject: Subject) -> Score:
    """The share of their time that recorded companions spend near each other, over recorded."""
    rows = _companions(subject)
    parts = pd.DataFrame(
        {
            "pairs": _opens_pair(rows),
            "rows": 1,
            "made": rows["simulated"] < NEAR,
            "real": rows["recorded"] < NEAR,
        }
    )
    pairs, time, made, real = _by_segment(subject, parts, rows["segment"]).T

    def score(first: np.ndarray, second: np.ndarray) -> float:
        _need_companions(min(first @ pairs, second @ pairs))
        return float((first @ made / (first @ time)) / (second @ real / (second @ time)))

    return score


def passing_histogram(subject: Subject) -> pd.DataFrame:
    """Return `low, high, passes`: the passes of one sample in each bin of distance."""
    distance = compute_passes(subject.simulated)["distance"]
    if distance.empty:
        raise UnsupportedError(f"nobody passes anybody within {NEAR} m")
    passes = np.histogram(distance, _PASSING_EDGES)[0] / subject.samples
    return pd.DataFrame({"low": _PASSING_EDGES[:-1], "high": _PASSING_EDGES[1:], "passes": passes})


def companion_curve(subject: Subject) -> pd.DataFrame:
    """Return `distance, share`: how much of their time recorded companions spend within it."""
    rows = _companions(subject)
    _need_companions(_opens_pair(rows).sum() / subject.samples)
    share = np.searchsorted(np.sort(rows["simulated"]), _COMPANION_DISTANCES) / len(rows)
    return pd.DataFrame({"distance": _COMPANION_DISTANCES, "share": share})


@memoize
def _companions(subject: Subject) -> pd.DataFrame:
    return compute_companion_distances(subject.simulated, subject.recorded)


def _opens_pair(rows: pd.DataFrame) -> pd.Series:
    return ~rows.duplicated(["segment", "sample", "id", "other"])


def _pass_counts(subject: Subject, crowd: Recording) -> np.ndarray:
    """Return `[segments, 3]`: the rows, the passes and the close passes."""
    rows, passes = focal_rows(crowd), compute_passes(crowd)
    kinds = pd.DataFrame({"all": 1, "close": passes["distance"] < CLOSE})
    return np.hstack(
        [
            _by_segment(subject, rows[["simulated"]], rows["segment"]),
            _by_segment(subject, kinds, passes["segment"]),
        ]
    )


def _by_segment(subject: Subject, parts: pd.DataFrame, segment: pd.Series) -> np.ndarray:
    # For one sample, so that repeats of the same rows do not pass for more data.
    sums = parts.groupby(segment).sum().reindex(subject.numbers, fill_value=0)
    return sums.to_numpy(float) / subject.samples


def _from_counts(subject: Subject, compare: Callable[[np.ndarray, np.ndarray], float]) -> Score:
    made, real = (_pass_counts(subject, crowd) for crowd in (subject.simulated, subject.recorded))
    return lambda first, second: float(compare(first @ made, second @ real))


def _close_share(counts: np.ndarray, crowd: str) -> float:
    _, passes, close = counts
    _need_passes(passes, crowd)
    return float(close / passes)


def _name(subject: Subject) -> str:
    return "recording" if subject.simulated is subject.recorded else "simulation"


def _need_passes(count: float, crowd: str) -> None:
    if count < _LEAST_PASSES:
        raise UnsupportedError(f"the {crowd} has under {_LEAST_PASSES} passes within {NEAR} m")


def _need_companions(pairs: float) -> None:
    if pairs < _LEAST_PAIRS:
        raise UnsupportedError(
            f"the compared rows hold under {_LEAST_PAIRS} pairs of companions, who are recorded "
            f"within {NEAR} m of each other for {SURE_COMPANIONS.lasting:g} s of a segment"
        )


@memoize
def _pair_counts(subject: Subject) -> pd.DataFrame:
    return pairs.compute_pair_counts(subject.simulated, seed=subject.seed)


def _pair_distribution(subject: Subject, variable: str) -> pd.DataFrame:
    counts = _pair_counts(subject)
    return pairs.compute_pair_distribution(counts, variable=variable, by_approach=True)


def _exponent(subject: Subject) -> Score:
    return scores.refit(subject, _pair_counts(subject), lambda x: pairs.fit_power_law(x).exponent)


@memoize
def _groups(subject: Subject) -> pd.DataFrame:
    return groups.compute_groups(subject.simulated)


def _share_in_groups(subject: Subject) -> Score:
    return scores.mean(subject, _groups(subject).eval("grouped = size > 1"), "grouped", "size")


STATISTICS = {
    "neighbours": Statistic(
        "Nearest neighbour",
        "Where the nearest other person is, seen by a walker at the centre who heads up the page. "
        "Darker means more often. The black line bounds the densest fifth of the recording's map.",
        metrics={
            "w1_gap": distance_of("the gap to the nearest person (m)", compute_kinematics, "gap"),
            "tv_neighbour_map": Metric(
                "Total variation distance of the neighbour map", scores.neighbour_map
            ),
        },
        tables={"neighbour_map": table_of(nearest.compute_neighbour_map)},
    ),
    "collisions": Statistic(
        "Collisions",
        "A collision begins when two centres come within 0.4 m. Left: a curve above the "
        "recording's at small distances means that people come too close. Right: a curve below "
        "the recording's means that they collide too often.",
        metrics={
            "contact_ratio": Metric(
                "Time in contact, simulated over recorded", scores.contact_ratio, ideal=1
            ),
            "collision_ratio": Metric(
                "Collisions, simulated over recorded", scores.collision_ratio, ideal=1
            ),
        },
        tables={
            "gap": histogram_of(compute_kinematics, "gap", np.arange(0, 3.01, 0.05)),
            "collision_times": table_of(density.compute_collision_times),
        },
        panels=[
            Panel("gap", "distance to the nearest person (m)"),
            Panel(
                "collision_times",
                "Voronoi density (1/m²)",
                "time between collisions (s)",
                x="density",
                y="time",
                points=True,
                log_y=True,
            ),
        ],
    ),
    "encounters": Statistic(
        "Passes and companions",
        "Left: a pass is the closest approach of two people whose velocities differ by at least "
        "0.6 m/s. People who ignore each other pass at every distance equally often, so a dip in "
        "the grey band shows avoidance. Right: companions are pairs whom the recording shows "
        "within 1.5 m for 90 % of at least 6 s, and a curve below the recording's means that they "
        "drift apart. A simulator knows of them only from their entries and destinations, or from "
        "a group column in the data.",
        metrics={
            "avoidance": Metric("Avoidance (0 is blind, 1 as recorded)", avoidance, ideal=1),
            "close_share_simulated": Metric(
                "Share of passes within 0.3 m", close_share, ideal=None
            ),
            "close_share_recorded": Metric(
                "The same share in the recording",
                lambda s: close_share(s.reference),
                ideal=None,
                on_recording=False,
            ),
            "w1_passing_m": Metric(
                "Wasserstein distance of the passing distance (m)", passing_distance
            ),
            "pass_ratio": Metric("Passes, simulated over recorded", pass_ratio, ideal=1),
            "companions_kept": Metric(
                "Companions' time together, simulated over recorded",
                companions_kept,
                ideal=1,
            ),
        },
        tables={
            "passing_distances": passing_histogram,
            "companion_distances": companion_curve,
        },
    ),
    "pair_distribution": Statistic(
        "Pair distribution and interaction energy",
        "g is the number of pairs at a distance r, or at a time to collision τ, over the number "
        "expected when times are scrambled (Karamouzas et al. 2014). Where g is under 1, people "
        "avoid that state. The bottom panel shows the energy E = ln(1/g) as dots, and a robust "
        "power-law fit as a line, whose slope is minus the exponent.",
        metrics={
            "power_law_exponent": Metric(
                "Exponent of the interaction energy E(τ)", _exponent, ideal=None
            )
        },
        tables={
            "g_distance": lambda s: _pair_distribution(s, "distance"),
            "g_time_to_collision": lambda s: _pair_distribution(s, "time_to_collision"),
            "energy": lambda s: pairs.compute_pair_distribution(_pair_counts(s)),
            "power_law_fit": lambda s: pd.DataFrame([vars(pairs.fit_power_law(_pair_counts(s)))]),
        },
    ),
    "groups": Statistic(
        "Groups",
        "Groups are detected from the tracks, as people who keep company. The top row shows how "
        "many there are of each size and how fast they walk. The bottom row shows the angle and "
        "the distance between members who walk next to each other. Bars are standard errors.",
        metrics={
            "share_in_groups": Metric("Share of people in groups", _share_in_groups, ideal=None)
        },
        tables={
            "group_sizes": lambda s: groups.fit_group_sizes(_groups(s)).table,
            "group_speeds": lambda s: groups.fit_group_speeds(_groups(s)).table,
            "group_formations": lambda s: groups.compute_mean_formation(
                groups.compute_formations(s.simulated)
            ),
        },
    ),
}
