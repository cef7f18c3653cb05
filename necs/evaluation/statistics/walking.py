"""Statistics of how fast people walk, and where."""

import numpy as np
import pandas as pd

from necs.evaluation import scores
from necs.evaluation.declaration import (
    Metric,
    Panel,
    Statistic,
    distance_of,
    histogram_of,
    mean_of,
    table_of,
)
from necs.recording import Recording
from necs.stats import density, fields, paths
from necs.stats.motion import compute_kinematics, focal_rows


def _across(crowd: Recording) -> pd.DataFrame:
    rows = focal_rows(crowd)
    return rows.assign(across=rows["yx"[fields.long_axis(crowd.site)]])


def _over_density(y: str, label: str) -> Panel:
    x_label = "Voronoi density (1/m²)"
    return Panel("fundamental_diagram", x_label, label, "density", y, points=True, from_zero=True)


STATISTICS = {
    "velocities": Statistic(
        "Velocities",
        "How often each velocity, speed and acceleration occurs, measured over one step. A good "
        "simulator's curve lies on the recording's. The vertical axes are logarithmic, so they "
        "give rare values as much room as common ones.",
        metrics={
            "w1_speed": distance_of("speed (m/s)", focal_rows, "speed"),
            "w1_vx": distance_of("x velocity (m/s)", focal_rows, "vx"),
            "w1_vy": distance_of("y velocity (m/s)", focal_rows, "vy"),
            "w1_acceleration": distance_of(
                "acceleration (m/s²)", compute_kinematics, "acceleration"
            ),
            "mean_speed": mean_of("Mean speed (m/s)", focal_rows, "speed"),
        },
        tables={
            "velocities": table_of(fields.compute_velocity_distributions),
            "acceleration": histogram_of(
                compute_kinematics, "acceleration", np.arange(0, 4.01, 0.05)
            ),
        },
        panels=[
            Panel("velocities", "x velocity (m/s)", where={"component": "vx"}, log_y=True),
            Panel("velocities", "y velocity (m/s)", where={"component": "vy"}, log_y=True),
            Panel("velocities", "speed (m/s)", where={"component": "speed"}, log_y=True),
            Panel("acceleration", "acceleration (m/s²)", log_y=True),
        ],
    ),
    "fundamental_diagram": Statistic(
        "Fundamental diagram",
        "The mean speed (left) and its spread (right) at each density. A curve that falls shows "
        "that people slow down in a denser crowd. Density is the inverse area of a person's "
        "Voronoi cell, clipped to the site.",
        metrics={
            "w1_density": distance_of("density (1/m²)", density.compute_density, "density"),
            "rms_fundamental_diagram": Metric(
                "RMS error of the fundamental diagram (m/s)", scores.fundamental_diagram
            ),
        },
        tables={"fundamental_diagram": table_of(density.compute_fundamental_diagram)},
        panels=[
            _over_density("speed", "mean speed (m/s)"),
            _over_density("speed_std", "standard deviation of speed (m/s)"),
        ],
    ),
    "velocity_field": Statistic(
        "Velocity field",
        "An arrow is the mean velocity in a cell, and the ellipse around its foot is one standard "
        "deviation. The recording's field lies in grey behind each simulator's. Cells that few "
        "people cross are left empty.",
        metrics={
            "rms_velocity_field": Metric(
                "RMS error of the velocity field (m/s)", scores.velocity_field
            )
        },
        tables={"velocity_field": table_of(fields.compute_velocity_field)},
    ),
    "positions": Statistic(
        "Positions",
        "Where people are across the site, in three slices along its longer side. A peak is a "
        "much-used lane, which a good simulator has in the same place.",
        metrics={
            "w1_position": distance_of("position across the site (m)", _across, "across"),
            "off_walkable": mean_of("Share of time off the walkable area", fields.off_floor, "off"),
            "held_by_walls": Metric(
                "Share of steps in which a wall had to hold a person", scores.held_by_walls
            ),
        },
        tables={"position_slices": table_of(fields.compute_position_slices)},
    ),
    "paths": Statistic(
        "Paths",
        "Left: tortuosity is the length walked over the shortest way around obstacles, so 1 is a "
        "direct path. Right: how long a sideways motion lasts. A curve that drops at once means "
        "jitter, and one that falls slowly means wide bends.",
        metrics={
            "w1_tortuosity": distance_of("tortuosity", paths.compute_tortuosity, "tortuosity"),
            "rms_autocorrelation": Metric(
                "RMS error of the transverse autocorrelation", scores.autocorrelation
            ),
        },
        tables={
            "tortuosity": histogram_of(
                paths.compute_tortuosity, "tortuosity", np.arange(0.975, 1.51, 0.025)
            ),
            "autocorrelation": table_of(paths.compute_autocorrelation),
        },
        panels=[
            Panel("tortuosity", "tortuosity", points=True, log_y=True),
            Panel(
                "autocorrelation",
                "lag (s)",
                "correlation of transverse velocity",
                x="lag",
                y="correlation",
                points=True,
            ),
        ],
    ),
}
