"""How near forecasts came to what people did, by the protocol of the ETH/UCY benchmark."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import torch

from necs.geometry.neighbours import pairs_by_tree
from necs.geometry.vectors import length, nearest_on_segment

TOUCHING = 0.2  # m between centres
REGIONS = 50, 90  # per cent
_FEWEST_FOR_REGIONS = 10  # samples
_MOST_SHIFTS = 20  # other samples with which each is compared, for the energy score


@dataclass(frozen=True, eq=False)
class Window:
    """The score of one origin, for the N people who were seen in all of its rows."""

    people: int
    sums: dict[str, float]  # over those people
    scene: dict[str, float]  # of the scene as a whole
    by_lead: dict[str, np.ndarray]  # [T], sums over the people

    @classmethod
    def of(cls, paths: np.ndarray, truth: np.ndarray, fair: bool) -> Self:
        """Compare `paths` `[K, N, T, 2]` with the `truth` `[N, T, 2]`."""
        collide = {"collision_rate": share_colliding(paths)}
        collide["recorded_collision_rate"] = share_colliding(truth[None])
        paths = _staying(paths)
        error = np.linalg.norm(paths - truth, axis=3)
        both = {"ade": error.mean(2), "fde": error[..., -1]}
        sums = {f"min_{name}_m": x.min(0).sum() for name, x in both.items()}
        joint = {f"joint_{name}_m": x.mean(1).min() for name, x in both.items()}
        by_lead = {"least_error_m": error.min(0), "mean_error_m": error.mean(0)}
        if fair:
            by_lead["energy_score_m"] = error.mean(0) - _spread(paths) / 2
        if fair and len(paths) >= _FEWEST_FOR_REGIONS:
            nearer = _nearer_to_the_middle(paths, truth)
            for share in REGIONS:  # a rank on the border counts in part
                by_lead[f"held_by_{share}"] = (share / 100 * (len(paths) + 1) - nearer).clip(0, 1)
        return cls(len(truth), sums, joint | collide, {k: x.sum(0) for k, x in by_lead.items()})


def _staying(paths: np.ndarray) -> np.ndarray:
    """Somebody who has left too early counts as standing where they left."""
    frames = np.arange(paths.shape[2]) * np.isfinite(paths[..., 0])
    return np.take_along_axis(paths, np.maximum.accumulate(frames, axis=2)[..., None], axis=2)


def _spread(paths: np.ndarray) -> np.ndarray | float:
    """Return the mean distance `[N, T]` between two samples."""
    shifts = range(1, min(len(paths), _MOST_SHIFTS + 1))
    apart = (np.linalg.norm(paths - np.roll(paths, x, axis=0), axis=3).mean(0) for x in shifts)
    return sum(apart) / max(len(shifts), 1)


def _nearer_to_the_middle(paths: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return how many samples `[N, T]` lie on a smaller ellipse than the truth does.

    The truth counts towards the ellipse like any sample. If it is one more fair draw, its rank is
    then uniform, whatever the shape of the distribution and however few the samples.
    """
    points = np.concatenate([truth[None], paths])
    x, y = np.moveaxis(points - points.mean(0), 3, 0)
    xx, yy, xy = (x * x).mean(0) + 1e-9, (y * y).mean(0) + 1e-9, (x * y).mean(0)
    size = yy * x * x - 2 * xy * x * y + xx * y * y
    return (size[1:] < size[0]).sum(0)


def share_colliding(paths: np.ndarray) -> float:
    """Return the share of people in `paths` `[K, N, T, 2]` who touch another, also between rows."""
    samples, people, frames, _ = paths.shape
    points = torch.from_numpy(paths.astype(float))
    start, end = (points[:, :, :-1], points[:, :, 1:]) if frames > 1 else (points, points)
    sample, who, frame = there = (start + end)[..., 0].isfinite().nonzero(as_tuple=True)
    if len(who) < 2:
        return 0.0
    start, end = start[there], end[there]
    reach = TOUCHING + float(length(end - start).max())
    one, other = pairs = pairs_by_tree((start + end) / 2, sample * frames + frame, reach)
    before, after = start[one] - start[other], end[one] - end[other]
    touch = length(nearest_on_segment(torch.zeros_like(before), before, after)) < TOUCHING
    return len((sample * people + who)[pairs[:, touch]].unique()) / (samples * people)


def pooled(windows: Sequence[Window]) -> tuple[dict[str, float], pd.DataFrame]:
    """Return the metrics, and a table by the steps ahead. People count alike, or else scenes do."""
    people = sum(window.people for window in windows)
    sums = pd.DataFrame([window.sums for window in windows]).sum() / people
    scenes = pd.DataFrame([window.scene for window in windows]).mean()
    names = windows[0].by_lead
    leads = pd.DataFrame({x: sum(one.by_lead[x] for one in windows) / people for x in names})
    metrics = {"windows": len(windows), "people": people, **sums, **scenes}
    metrics |= dict(leads.filter(like="energy").mean()) | dict(leads.filter(like="held").iloc[-1])
    return metrics, leads
