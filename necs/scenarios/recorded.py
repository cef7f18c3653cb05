"""Simulating the people of recorded segments, who enter where and when they were seen."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Literal, NamedTuple, cast

import numpy as np
import pandas as pd
import torch
from pydantic import PositiveFloat
from torch import Tensor

from necs.crowd import Noise, Segment, Simulator, Tracks
from necs.crowd.jams import JamRules
from necs.crowd.rollout import Rollout, rollout
from necs.errors import NecsError
from necs.files.settings import Settings
from necs.limits import Repeats, check_total
from necs.machine.progress import ProgressBar
from necs.machine.workers import use_threads
from necs.models.base import provenance_of
from necs.models.experience import (
    Experience,
    count_densities,
    count_speeds,
    describe_densities,
    describe_speeds,
)
from necs.models.preparation import as_in_training, describe_preparation
from necs.models.provenance import describe_edit
from necs.recording import SCENE_COLUMNS, Recording
from necs.scenarios.crush import describe_crush

ARRIVAL_RADIUS = 0.5  # m
_BATCH_PEOPLE = 4000  # bounds memory; larger batches are no faster on a CPU
_LARGE = 1_000_000  # weights
# A large run's densities are counted in about so many rows, but at so many instants at least.
_ROWS_COUNTED, _INSTANTS_COUNTED = 50_000, 10

Leave = Literal["arrival", "recorded"]
_Scene = tuple[Segment, int]  # with its sample number


class _Options(Settings):
    samples: Repeats
    seed: int
    leave: Leave
    arrival_radius: PositiveFloat


def check_options(**options: object) -> _Options:
    return _Options.parse(options)


def simulate(
    simulator: Simulator,
    segments: Sequence[Segment],
    *,
    samples: int = 1,
    seed: int = 0,
    leave: Leave = "arrival",
    arrival_radius: float = ARRIVAL_RADIUS,
    walls: bool = True,
    progress: bool = False,
    _rules: JamRules | None = None,
) -> Recording:
    """Simulate the people of recorded segments.

    People enter when and where they were recorded. Of their future, the simulator is told only the
    declared destination, which by default is the end of the recorded track. A model that was
    trained without destinations is told none.

    Args:
        simulator: The simulator that moves them.
        segments: Segments on one site, such as `data.split("test")`.
        samples: The number of simulations of each segment, each with its own random draws.
        seed: The seed of those draws.
        leave: With `recorded`, people leave at the recorded time. With `arrival`, they leave on
            reaching their destination if that is sooner.
        arrival_radius: The distance in m within which a destination is reached.
        walls: Whether walls hold people. If not, a simulator must keep to the floor by itself.
        progress: Whether to show a progress bar.

    Returns:
        A recording with the columns `segment, sample, id, t, x, y, simulated`, in s and m.
    """
    options = check_options(samples=samples, seed=seed, leave=leave, arrival_radius=arrival_radius)
    return simulate_segments(simulator, segments, options, walls, progress, _rules).recording


class Simulated(NamedTuple):
    recording: Recording
    # For each `segment`, the simulated people's `steps`, and the share in which walls `held` them.
    walls: pd.DataFrame


@torch.no_grad()
def simulate_segments(
    simulator: Simulator,
    segments: Sequence[Segment],
    options: _Options,
    walls: bool,
    progress: bool,
    rules: JamRules | None = None,
) -> Simulated:
    _require_some(segments)
    recorded = sum(int(segment.tracks.present.sum()) for segment in segments)
    check_total(options.samples * len(segments), options.samples * recorded, "lower samples")
    if overlap := provenance_of(simulator).describe_overlap(segments):
        logging.getLogger(__name__).warning("Warning: the simulator %s.", overlap)
    doubts = describe_preparation(simulator, segments)
    segments = as_in_training(simulator, segments)
    scenes = [(segment, sample) for segment in segments for sample in range(options.samples)]
    batches = list(_batches(scenes))
    steps = sum(max(len(segment.tracks) for segment, _ in batch) - 1 for batch in batches)
    tables, holds = [], []
    radius = options.arrival_radius if options.leave == "arrival" else None
    with ProgressBar(total=steps, desc="Simulating", unit="step", disable=not progress) as bar:
        for batch in batches:
            tracks = Tracks.join([segment.tracks.sample(sample) for segment, sample in batch])
            tracks = replace(tracks, people=replace(tracks.people, walls_hold=walls))
            crowded = tracks.present.sum(1).max() > _BATCH_PEOPLE
            with use_threads(None if crowded else threads_for(simulator)):
                result = rollout(
                    simulator,
                    tracks.to(simulator.anchor.device, simulator.anchor.dtype),
                    Noise(options.seed),
                    arrival_radius=radius,
                    rules=rules,
                    on_step=bar.update,
                )
            sizes = [len(segment.ids) for segment, _ in batch]
            parts = result.position.cpu().split(sizes, 1), result.present.cpu().split(sizes, 1)
            tables += [_table(*scene, *rows) for scene, *rows in zip(batch, *parts, strict=True)]
            holds.append(_holds(result, tracks, [segment.number for segment, _ in batch]))
    first = segments[0]
    made = Recording(pd.concat(tables), first.tracks.people.site, f"simulation of {first.source}")
    speeds = torch.cat([_own_speeds(segment.tracks) for segment in segments])
    counts = pd.concat(holds).groupby("segment", as_index=False).sum()
    shares = counts.assign(held=counts["held"] / counts["steps"])
    return Simulated(with_warnings(made, simulator, speeds, doubts), shares)


def _holds(result: Rollout, tracks: Tracks, numbers: Sequence[int]) -> pd.DataFrame:
    """Count each simulated person's steps, and those in which a wall held them."""
    steps = (result.present[1:] & result.present[:-1]).cpu() & tracks.people.simulated
    held = steps & cast(Tensor, result.held)[1:].cpu()
    segment = np.take(numbers, tracks.people.scene.numpy())
    return pd.DataFrame({"segment": segment, "steps": steps.sum(0), "held": held.sum(0)})


def with_warnings(
    made: Recording, simulator: Simulator, speeds: Tensor, doubts: Sequence[str], remedy: str = ""
) -> Recording:
    """Log, and note in a simulation, the caller's `doubts` and any other reason to distrust it.

    `speeds` `[P]` in m/s are those declared for its people, or recorded of them. The simulated ones
    would not tell, as a model keeps to the speeds that it knows. A warning of a crush ends with the
    `remedy`.
    """
    own = provenance_of(simulator)
    crush = (packed := describe_crush(made)) and f"{packed} {remedy}".strip()
    found = (crush, *doubts, *_beyond_training(own.experience, made, speeds))
    warnings = [text for text in found if text]
    for warning in warnings:
        logging.getLogger(__name__).warning("Warning: %s", warning)
    # `check` has logged this one, and a report needs it too.
    if own.knows_places and own.site and (edit := describe_edit(own.site, made.site)):
        warnings.append(edit)
    return replace(made, warnings=tuple(warnings)) if warnings else made


def _beyond_training(known: Experience | None, made: Recording, speeds: Tensor) -> list[str]:
    if known is None or known.densities is None or known.speeds is None:
        return []
    found = (
        describe_densities(known.densities, _densities(made)),
        describe_speeds(known.speeds, count_speeds(speeds)),
    )
    return [f"The model {text}. Do not rely on it there." for text in found if text]


def _own_speeds(tracks: Tracks) -> Tensor:
    people = tracks.people
    return people.pace.where(people.pace_declared, tracks.mean_speed)[people.simulated]


def _densities(made: Recording) -> Tensor:
    """Count the densities at evenly spread instants."""
    instant = made.table.groupby([*SCENE_COLUMNS, "t"]).ngroup()
    every = min(-(-len(instant) // _ROWS_COUNTED), 1 + instant.max() // _INSTANTS_COUNTED)
    rows = made.table.assign(instant=instant)[instant % every == 0]
    columns = (["x", "y"], "instant", "simulated")
    position, scene, simulated = (torch.tensor(rows[name].to_numpy()) for name in columns)
    return count_densities(made.site, position, scene, simulated > 0)


def threads_for(simulator: Simulator) -> int | None:
    """Return 1, or `None` for all cores if the simulator is large enough to gain from them."""
    return None if sum(weights.numel() for weights in simulator.parameters()) > _LARGE else 1


def replay(segments: Sequence[Segment]) -> Recording:
    """Return what was measured in some segments, for comparison with their simulation.

    Args:
        segments: Segments on one site, such as `data.split("test")`.

    Returns:
        A recording with the columns of `simulate`. Positions that fill a gap are left out.
    """
    _require_some(segments)
    tables = [_table(s, 0, s.tracks.position, s.tracks.measured) for s in segments]
    return Recording(pd.concat(tables), segments[0].tracks.people.site, segments[0].source)


def describe_protocol(segments: Sequence[Segment], leave: Leave, arrival_radius: float) -> str:
    """Return what a reader of simulated figures must know about what the simulator was told."""
    text = "People enter when and where they were recorded, and leave at the recorded time"
    people = [segment.tracks.people for segment in segments]
    told = []
    if any(crowd.has_goal.any() for crowd in people):
        told.append("each destination, which is the end of the recorded track")
        if leave == "arrival":
            text += f", or sooner on coming within {arrival_radius:g} m of their destination"
    if not all(crowd.simulated.all() for crowd in people):
        told.append("who is simulated and who is replayed, which depends on how far they will walk")
    if any(segment.upsampled for segment in segments):
        told.append("each velocity at entry, which is interpolated between the recording's rows")
    return f"{text}. Of the future, a simulator is told {', and '.join(told) or 'nothing'}."


def _require_some(segments: Sequence[Segment]) -> None:
    if len(segments) == 0:
        raise NecsError("there are no segments to simulate")
    first = segments[0]
    if other := next(
        (s for s in segments if s.tracks.people.site != first.tracks.people.site), None
    ):
        raise NecsError(
            f"{first.source} and {other.source} lie on different sites; take one of data.sources "
            "at a time, with data.only="
        )


def _batches(scenes: list[_Scene]) -> Iterator[list[_Scene]]:
    size = max(1, _BATCH_PEOPLE // max(1, *(len(segment.ids) for segment, _ in scenes)))
    for _, run in groupby(scenes, lambda scene: _kind(scene[0].tracks)):
        alike = list(run)
        for first in range(0, len(alike), size):
            yield alike[first : first + size]


def _kind(tracks: Tracks) -> tuple[str | None, bool]:
    return tracks.people.source, tracks.people.groups_declared


def _table(segment: Segment, sample: int, position: Tensor, present: Tensor) -> pd.DataFrame:
    frame, person = np.nonzero(present.numpy())
    x, y = position.double().numpy()[frame, person].T
    people = segment.tracks.people
    return pd.DataFrame(
        {
            "segment": segment.number,
            "sample": sample,
            "id": segment.ids[person],
            # Rounded, so that times equal the source's and tables can be joined on them.
            "t": np.round(segment.start + frame * people.step, 6),
            "x": x,
            "y": y,
            "simulated": people.simulated.numpy()[person].astype(int),
        }
    )
