"""Contact pressure in a packed crowd (Bottinelli et al. 2016)."""

import pandas as pd
import torch

from necs.crowd.crowd import Crowd
from necs.crowd.recording import Recording
from necs.models.analytic.dense_crowd import contact_pressure
from necs.stats.motion import motion


def compute_pressure(
    recording: Recording, *, body_radius: float, stiffness: float = 25.0
) -> pd.DataFrame:
    """Return the contact pressure that soft discs would feel at the recorded positions.

    The pressure is P = ΣF / (2πr), where the sum is over the sizes of a person's contact forces
    from people and walls (Bottinelli et al. 2016). Tracks hold no forces, so these are the forces
    that `dense_crowd` gives to bodies that overlap.

    Args:
        recording: The tracks.
        body_radius: The radius r of a body, in m.
        stiffness: The contact force for each unit of mass at full overlap, in m/s².

    Returns:
        The motion table (see `necs.stats`), with the `pressure` in 1/s².
    """
    rows = motion(recording)
    position, scene = (torch.tensor(rows[name].to_numpy()) for name in (["x", "y"], "instant"))
    crowd = Crowd.entering(recording.site, 1, position, 0 * position, scene=scene)
    return rows.assign(pressure=contact_pressure(crowd, body_radius, stiffness).numpy())
