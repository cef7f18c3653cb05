"""Statistics of how well a place serves its crowd: flows, journeys and crowding."""

import pandas as pd

from necs.evaluation import planning
from necs.evaluation.declaration import Metric, Statistic
from necs.evaluation.scores import Subject
from necs.stats import flow


def _flow(subject: Subject) -> pd.DataFrame:
    counts = flow.compute_flow_counts(subject.simulated, size=subject.options.flow_cell)
    return flow.compute_edie_diagram(counts)


STATISTICS = {
    "flow": Statistic(
        "Flow",
        "Speed and flow against density, by Edie's definitions in cells of space and time. The "
        "dashed line is Weidmann's curve for walkways, which is a yardstick and not a fit.",
        tables={"flow": _flow},
    ),
    "journeys": Statistic(
        "Journeys",
        "The mean time of the recorded people who both enter and leave, by route between the "
        "site's exits in their order. An end that is over 3 m from any exit is on the floor. The "
        "dark end of a bar is the delay against the shortest way at 1.34 m/s.",
        metrics={
            "delay_s": Metric(
                "Delay against the shortest way at 1.34 m/s (s)", planning.delay, ideal=None
            )
        },
        tables={"journeys": planning.routes},
    ),
    "lines": Statistic(
        "Flows across lines",
        "The people who cross each line in a second, in both directions together. Each crowd has "
        "one bar at each line.",
        tables={"lines": planning.line_flows},
    ),
    "crowding": Statistic(
        "Density and levels of service",
        "The first maps show the mean density over time. The second grade the space that people "
        "had while they were in a cell, by Fruin's levels for a walkway, from A (free) to F "
        "(jammed).",
        metrics={
            "density_map_correlation": Metric(
                "Correlation of the density maps", planning.map_correlation, ideal=1
            ),
            "share_at_e_or_f": Metric(
                "Share of time at Fruin's level E or F", planning.crowded_share, ideal=None
            ),
        },
        tables={"density_map": planning.density_map, "service_map": planning.service_map},
    ),
}
