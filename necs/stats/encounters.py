"""How closely people pass each other, and how closely companions stay together."""

import numpy as np
import pandas as pd
import torch
from scipy.sparse import csr_array

from necs.crowd.encounters import NEAR, SURE_COMPANIONS, Course
from necs.crowd.size import whole_instants
from necs.geometry.neighbours import neighbours
from necs.geometry.site import Site
from necs.recording import Recording
from necs.stats.comparison import match
from necs.stats.motion import memoize, motion, sampling_interval

CLOSE = 0.3  # m, under which a pass is close
# People who ignore each other pass at every distance equally often.
BLIND_SHARE = CLOSE / NEAR
_PASSING_SPEED = 0.6  # m/s, the least relative speed of a pass
_LONGEST_STRIDE = 5.0  # m; one wild jump in a table must not make every pair a candidate
_SCENE = ["segment", "sample"]


@memoize
def compute_passes(recording: Recording) -> pd.DataFrame:
    """Return how closely people pass each other.

    A pass is the closest approach of two people, who move in straight lines between their rows. It
    counts if they are then within 1.5 m and their velocities differ by at least 0.6 m/s. It does
    not count in their first or last step together, since an entry or an exit may have cut the
    approach short, nor between two people who are both replayed context.

    Args:
        recording: The tracks.

    Returns:
        A row for each pass, with `segment, sample`, the two people `id` and `other`, the time `t`
        in s, their `distance` in m, and their `relative_speed` in m/s.
    """
    scenes = motion(recording).groupby(_SCENE)
    return pd.concat([_passes(rows, recording.site) for _, rows in scenes], ignore_index=True)


def compute_companion_distances(simulated: Recording, recorded: Recording) -> pd.DataFrame:
    """Return the distances between companions, as recorded and as simulated.

    Two people are companions if the recording shows them together for at least 6 s of a segment,
    and within 1.5 m for 90 % of that time. Pairs of two context people are left out.

    Args:
        simulated: The simulated tracks.
        recorded: The recorded tracks, with the same ids and times.

    Returns:
        A row for each pair and time that both crowds have, with `segment, sample`, the two people
        `id` and `other`, `t` in s, and their `recorded` and `simulated` distance in m.
    """
    made, real = match(simulated, recorded)
    rows = motion(real).assign(x_made=made.table["x"], y_made=made.table["y"])
    scenes, step = rows.groupby(_SCENE), sampling_interval(real)
    return pd.concat([_companions(x, real.site, step) for _, x in scenes], ignore_index=True)


def _passes(rows: pd.DataFrame, site: Site) -> pd.DataFrame:
    """Find the passes in one scene. Each row stands for the step that ends at it."""
    rows = rows.dropna(subset="dt")
    track, strides = rows["track"], rows["speed"] * rows["dt"]
    rows = rows.assign(inner=track.eq(track.shift(1)) & track.eq(track.shift(-1)))
    # Halfway through a step, a pair is at most one stride farther apart than at its closest.
    reach = NEAR + min(strides.to_numpy().max(initial=0), _LONGEST_STRIDE)
    runs = whole_instants(torch.tensor(rows["instant"].to_numpy()))
    steps = pd.concat([_approaches(rows.iloc[run.numpy()], site, reach) for run in runs])
    closest = steps.iloc[np.lexsort((steps.index, steps["distance"]))]
    closest = closest.drop_duplicates(["id", "other"])
    return closest[closest["counts"]].drop(columns="counts").sort_values("t")


def _approaches(rows: pd.DataFrame, site: Site, reach: float) -> pd.DataFrame:
    """Return the closest approach of each near pair in each step, under the first one's index."""
    position, velocity, step = (rows[x].to_numpy() for x in (["x", "y"], ["vx", "vy"], "dt"))
    one, other = _near_rows(rows, position - velocity * step[:, None] / 2, site, reach)
    end, relative = site.shortest(position[one] - position[other]), velocity[one] - velocity[other]
    speed, inner = np.hypot(*relative.T), rows["inner"].to_numpy()
    backwards = Course.of(torch.tensor(end), torch.tensor(-relative))
    ago = backwards.closest_time(at_rest=1e-18).numpy().clip(max=step[one])
    # Rounded, so that an approach that is closest at a row always falls to the earlier step.
    distance = np.hypot(*(end - ago[:, None] * relative).T).round(9)
    steps = _pair_table(rows, one, other).assign(
        t=rows["t"].to_numpy()[one] - ago,
        distance=distance,
        relative_speed=speed,
        counts=inner[one] & inner[other] & (speed >= _PASSING_SPEED),
    )
    return steps.set_axis(rows.index[one])[distance < NEAR]


def _companions(rows: pd.DataFrame, site: Site, step: float) -> pd.DataFrame:
    """Follow the companions of one scene, in the recording and in the simulation."""
    recorded, simulated = rows[["x", "y"]].to_numpy(), rows[["x_made", "y_made"]].to_numpy()
    person, frame = pd.factorize(rows["id"])[0], pd.factorize(rows["instant"], sort=True)[0]
    pairs, near = np.unique(
        person[_near_rows(rows, recorded, site, NEAR)], axis=1, return_counts=True
    )
    # Most have only passed each other, and need not be followed through every frame.
    lasting = SURE_COMPANIONS.can_tell(near / SURE_COMPANIONS.share, step)
    pairs, near = pairs[:, lasting], near[lasting]
    # Each person's row at each frame, counted from 1 so that 0 can mean absent.
    row_at = csr_array((np.arange(len(rows)) + 1, (person, frame)))
    first, second = row_at[pairs[0]], row_at[pairs[1]]
    both = (first > 0).multiply(second > 0)
    companions = SURE_COMPANIONS.holds(near, both.sum(axis=1), step)
    one, other = (x.multiply(both)[companions].sorted_indices().data - 1 for x in (first, second))
    return _pair_table(rows, one, other).assign(
        t=rows["t"].to_numpy()[one],
        recorded=np.hypot(*site.shortest(recorded[one] - recorded[other]).T),
        simulated=np.hypot(*site.shortest(simulated[one] - simulated[other]).T),
    )


def _near_rows(rows: pd.DataFrame, position: np.ndarray, site: Site, reach: float) -> np.ndarray:
    """Return the pairs of rows `[2, E]` within `reach` at one instant, the earlier row first."""
    instant, moved = rows["instant"].to_numpy(), rows["simulated"].to_numpy() == 1
    places = torch.tensor(position), torch.tensor(instant)
    one, other = neighbours(site, *places, reach, through_walls=True).numpy()
    # Two replayed people meet as recorded whatever the simulator does, and would flatter it.
    keep = (one < other) & (moved[one] | moved[other])
    return np.stack([one[keep], other[keep]])


def _pair_table(rows: pd.DataFrame, one: np.ndarray, other: np.ndarray) -> pd.DataFrame:
    pairs = rows[[*_SCENE, "id"]].iloc[one].reset_index(drop=True)
    return pairs.assign(other=rows["id"].to_numpy()[other])
