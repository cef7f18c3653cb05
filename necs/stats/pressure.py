"""Contact pressure in a packed crowd (Bottinelli and others 2016)."""

import pandas as pd
import torch

from necs.core.crowd import Crowd
from necs.core.recording import Recording
from necs.models.analytic.dense_crowd import contact_pressure
from necs.stats.motion import motion


def compute_pressure(
    recording: Recording, *, body_radius: float, stiffness: float = 25.0
) -> pd.DataFrame:
    """Return `motion` with the `pressure` in 1/s² that soft discs would feel at these positions.

    Tracks hold no forces, so this is the model's reading of how far bodies overlap.
    """
    rows = motion(recording)
    position, scene = (torch.tensor(rows[name].to_numpy()) for name in (["x", "y"], "instant"))
    crowd = Crowd.entering(recording.site, 1, position, 0 * position, scene=scene)
    return rows.assign(pressure=contact_pressure(crowd, body_radius, stiffness).numpy())
