"""Where on its site a simulator is probed.

A spot is a row of seven: the walker's position, heading and goal, and whether there is a goal.
"""

import numpy as np
import shapely

from necs.crowd.simulator import Simulator
from necs.geometry.site import Site

_OPEN_FIELD = Site("open field", shapely.box(-500, -500, 500, 500))
_GRID = 4000  # points over the site's bounding box


def site_of(simulator: Simulator) -> Site:
    """Return a learned simulator's own site. A formula gets an open field."""
    learned = simulator.experience is not None or simulator.probed_as_published
    return simulator.site if learned and simulator.site is not None else _OPEN_FIELD


def spots_of(simulator: Simulator, *, for_crowds: bool) -> np.ndarray:
    """Return the spots `[S, 7]` for a walker who meets one person or, `for_crowds`, several."""
    if simulator.experience is not None:
        return simulator.experience.spots.double().numpy()
    if simulator.probed_as_published:
        return _published_spots(site_of(simulator), for_crowds)
    return np.array([[0, 0, 1, 0, 100, 0, 1.0]])


def _published_spots(site: Site, for_crowds: bool) -> np.ndarray:
    """Follow §A.1.2 of Minartz et al. (2025), in which the walker heads for negative x.

    Pairs meet all over the floor. Crowds stand at larger x than the store, or any other obstacle.
    """
    left, bottom, right, top = site.walkable.bounds
    spacing = np.sqrt((right - left) * (top - bottom) / _GRID)
    if for_crowds:
        left = max((hole.bounds[2] for hole in site.walkable.interiors), default=left)
    axes = (
        np.arange(low + spacing / 2, high, spacing) for low, high in ((left, right), (bottom, top))
    )
    x, y = (axis.ravel() for axis in np.meshgrid(*axes))
    places = np.column_stack([x, y])[shapely.contains_xy(site.walkable, x, y)]
    return np.column_stack([places, np.tile([-1, 0, 0, 0, 0], (len(places), 1))])
