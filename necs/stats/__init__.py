"""Functions from a `Recording` to numbers and tables. Nothing here draws.

Where the data cannot support a statistic, it raises `UnsupportedError` with the reason.

A scene is one `sample` of one `segment`; a recording without those columns is a single scene.
Statistics describe the rows with `simulated == 1`, or all rows if there is no such column. The
others are replayed context, and count only as neighbours.

Some functions return the *motion table*. It is the recording's table with `segment`, `sample` and
`simulated` filled in, and with these columns added.

- `instant` numbers the frames of all scenes, and is shared by people who are seen together.
- `track` numbers the unbroken stretches of track.
- `dt` in s and `vx, vy, speed` in m/s are taken over the past step. They are NaN on the first row
  of a track.
"""

from necs.errors import UnsupportedError
from necs.stats.comparison import compute_classifier_auc, compute_displacement_errors
from necs.stats.density import (
    compute_collision_times,
    compute_density,
    compute_density_map,
    compute_fundamental_diagram,
    compute_service_levels,
)
from necs.stats.encounters import compute_companion_distances, compute_passes
from necs.stats.entropy import compute_entropy, compute_likelihood
from necs.stats.fields import (
    compute_position_slices,
    compute_velocity_distributions,
    compute_velocity_field,
)
from necs.stats.flow import compute_edie_diagram, compute_flow_counts, compute_weidmann_speed
from necs.stats.group_detection import PairwiseScore, compute_pairwise_f1, detect_groups
from necs.stats.groups import (
    GroupSizes,
    GroupSpeeds,
    compute_formations,
    compute_groups,
    compute_mean_formation,
    fit_group_sizes,
    fit_group_speeds,
)
from necs.stats.journeys import compute_journeys
from necs.stats.lines import compute_crossings, compute_line_flows
from necs.stats.modes import Modes, compute_modes, compute_pressure
from necs.stats.motion import compute_kinematics
from necs.stats.nearest import compute_neighbour_map
from necs.stats.pairs import PowerLaw, compute_pair_counts, compute_pair_distribution, fit_power_law
from necs.stats.paths import compute_autocorrelation, compute_lane_order, compute_tortuosity

__all__ = sorted(name for name, thing in vars().items() if callable(thing))
