"""The validation metrics that every kind of training logs."""

from collections.abc import Callable, Sequence
from statistics import fmean

import torch

from necs.crowd import Noise, Segment, Simulator, Tracks
from necs.crowd.rollout import rollout
from necs.crowd.segment import evenly
from necs.crowd.size import LARGE_CROWD, most_at_once
from necs.data.dataset import Subset
from necs.geometry.vectors import length

Metrics = dict[str, float]

_SEGMENTS = 8


def by_source(
    subsets: Sequence[Subset], measure: Callable[[Sequence[Segment]], Metrics]
) -> Metrics:
    """Return the metrics of each source, as `metric/source`, and their plain mean as `metric`."""
    measured: dict[str | None, list[Metrics]] = {}
    for subset in subsets:
        measured.setdefault(subset.name, []).append(measure(subset.segments))
    each = {source: _mean(metrics) for source, metrics in measured.items()}
    named = {f"{key}/{x}": value for x in each if x for key, value in each[x].items()}
    return _mean(list(each.values())) | named


def rollout_errors(simulator: Simulator, subsets: Sequence[Subset]) -> Metrics:
    """Return the `rollout_error` by source, at about the cost of that of one subset."""
    most = -(-_SEGMENTS // len(subsets))
    return by_source(
        subsets, lambda x: {"rollout_error": rollout_error(simulator, evenly(x, most))}
    )


def _mean(rows: Sequence[Metrics]) -> Metrics:
    return {key: fmean(row[key] for row in rows) for key in rows[0]}


@torch.no_grad()
def rollout_error(simulator: Simulator, segments: Sequence[Segment]) -> float:
    """Return the mean position error in m over a few whole segments, leaving as recorded."""
    crowd = max(most_at_once(segment.tracks) for segment in evenly(segments, _SEGMENTS))
    # Of a large crowd, fewer segments hold as many people.
    spread = evenly(segments, max(1, _SEGMENTS * LARGE_CROWD // max(crowd, LARGE_CROWD)))
    tracks = Tracks.join([segment.tracks for segment in spread]).to(simulator.anchor.device)
    position = rollout(simulator, tracks, Noise(0).fork("validation")).position
    error = length(tracks.people.site.shortest(position - tracks.position))
    return float(error[1:][tracks.learnable()].mean())
