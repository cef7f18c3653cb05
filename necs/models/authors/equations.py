"""Two formulas of Minartz et al. (2025) that need no network."""

from torch import Tensor

from necs.crowd import Crowd
from necs.geometry.neighbours import separation
from necs.geometry.vectors import length, scatter
from necs.models.analytic.forces import exponential_repulsion

_SHORT_RANGE = {"strength": 0.5, "reach": 0.125}  # U0 in m²/s² and R in m, §A.2


def short_range_force(crowd: Crowd, edges: Tensor) -> Tensor:
    """Return the force of §A.2, `[N, 2]` in m/s²."""
    force = exponential_repulsion(separation(crowd.site, crowd.position, edges), **_SHORT_RANGE)
    return scatter(force, edges[1], len(crowd))


def relative_position_error(error: Tensor, edges: Tensor) -> Tensor:
    """Return how wrong each edge's offset is, `[E]` in m, from position errors `[N, 2]`."""
    return length(error.index_select(0, edges[0]) - error.index_select(0, edges[1]))
