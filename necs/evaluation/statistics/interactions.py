"""Statistics of how people keep their distance, and who keeps company."""

import numpy as np
import pandas as pd

from necs.evaluation import distances, encounters, scores
from necs.evaluation.declaration import (
    Metric,
    Panel,
    Statistic,
    distance_of,
    histogram_of,
    table_of,
)
from necs.evaluation.scores import Score, Subject
from necs.stats import density, groups, nearest, pairs
from necs.stats.motion import compute_kinematics, memoize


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
                "Total variation distance of the neighbour map", distances.neighbour_map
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
                "Time in contact, simulated over recorded", distances.contact_ratio, ideal=1
            ),
            "collision_ratio": Metric(
                "Collisions, simulated over recorded", distances.collision_ratio, ideal=1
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
            "avoidance": Metric(
                "Avoidance (0 is blind, 1 as recorded)", encounters.avoidance, ideal=1
            ),
            "close_share_simulated": Metric(
                "Share of passes within 0.3 m", encounters.close_share, ideal=None
            ),
            "close_share_recorded": Metric(
                "The same share in the recording",
                lambda s: encounters.close_share(s.reference),
                ideal=None,
                on_recording=False,
            ),
            "w1_passing_m": Metric(
                "Wasserstein distance of the passing distance (m)", encounters.passing_distance
            ),
            "pass_ratio": Metric("Passes, simulated over recorded", encounters.pass_ratio, ideal=1),
            "companions_kept": Metric(
                "Companions' time together, simulated over recorded",
                encounters.companions_kept,
                ideal=1,
            ),
        },
        tables={
            "passing_distances": encounters.passing_histogram,
            "companion_distances": encounters.companion_curve,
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
