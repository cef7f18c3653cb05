"""The options with which a model's training data were prepared, and their use in later runs.

A preparation is a dictionary of keys as they are typed under `data`, such as `cleaning.smoothing`.
Those for reading the files lie apart in it, since they hold only for the very same files.
"""

import json
import shlex
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import torch

from necs.crowd import Crowd, Segment, Simulator
from necs.geometry.site import Site
from necs.models.base import is_learned, provenance_of
from necs.models.provenance import is_same_place

READING = "reading"
_DESTINATION = "destination"
_ANYWHERE = (_DESTINATION, "cleaning.smoothing")  # these shape what the model is shown
_OF_A_PLACE = ("cleaning.", "selection.")  # these suit one tracker and one layout


def shared_preparation(segments: Iterable[Segment]) -> dict[str, Any]:
    """Return the options that all of the segments were prepared with."""
    first, *others = (segment._preparation for segment in segments)
    return {key: x for key, x in first.items() if all(other.get(key) == x for other in others)}


def preparation_for(
    simulator: Simulator, site: Site | None, recordings: Collection[str] = ()
) -> dict[str, Any]:
    """Return those options of a model's training that hold for these `recordings` of a `site`.

    The step, the segments and the splits hold only for the very recordings that it was trained on.
    """
    own = provenance_of(simulator)
    kept: tuple[str, ...] = _ANYWHERE
    if site and own.site and is_same_place(own.site, site):
        if own.spans.keys() & set(recordings):
            return {key: x for key, x in own.preparation.items() if key != READING}
        kept += _OF_A_PLACE
    return {key: x for key, x in own.preparation.items() if key.startswith(kept)}


def reading_for(simulator: Simulator, files: int | None) -> dict[str, Any]:
    """Return the options with which a model's training read the `files` of this digest, if any."""
    reading = dict(provenance_of(simulator).preparation.get(READING, {}))
    return reading if reading.pop("files", None) == files else {}


def lacks_destinations(simulator: Simulator) -> bool:
    """Return whether a model was fitted to people who had no destinations."""
    return provenance_of(simulator).preparation.get(_DESTINATION) == "none"


def misreads_aims(simulator: Simulator) -> bool:
    """A network that was trained without destinations would misread them; a formula would not."""
    return lacks_destinations(simulator) and is_learned(simulator)


def without_aims(crowd: Crowd) -> Crowd:
    """Return the crowd with no destination and no bearing declared."""
    goal, has_goal, bearing = map(torch.zeros_like, (crowd.goal, crowd.has_goal, crowd.bearing))
    return replace(crowd, goal=goal, has_goal=has_goal, bearing=bearing)


def as_in_training(simulator: Simulator, segments: Sequence[Segment]) -> Sequence[Segment]:
    """Return the segments without their destinations, if the model was fitted without any."""
    if not lacks_destinations(simulator):
        return segments
    return [
        replace(x, tracks=replace(x.tracks, people=without_aims(x.tracks.people))) for x in segments
    ]


def describe_preparation(simulator: Simulator, segments: Sequence[Segment]) -> list[str]:
    """Say where the segments were prepared otherwise than the model's training data."""
    given = shared_preparation(segments)
    trained = preparation_for(simulator, segments[0].tracks.people.site)
    other = [key for key, value in trained.items() if given.get(key, value) != value]
    told = []
    if _DESTINATION in other and lacks_destinations(simulator):
        other.remove(_DESTINATION)
        told.append(
            "The model was trained with data.destination=none, so it is told no destination."
        )
    if other:
        then, now = (as_typed({key: x[key] for key in other}) for x in (trained, given))
        told.append(f"The model was trained with {then}, but these tracks have {now}.")
    return told


def describe_lack_of_aims(simulator: Simulator) -> str:
    """Say what becomes of a scenario's goals under a model that was fitted without any."""
    if is_learned(simulator):
        return (
            "The model was trained with data.destination=none, so it is told no goal or direction, "
            "and its people arrive only by chance. Train it with destinations for a scenario."
        )
    return (
        "The model was calibrated with data.destination=none, so its parameters were not fitted to "
        "people who head for a goal."
    )


def as_typed(preparation: dict[str, Any]) -> str:
    return " ".join(f"data.{key}={_typed(value)}" for key, value in preparation.items())


def _typed(value: Any) -> str:
    if isinstance(value, str):
        return shlex.quote(value)
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(value, separators=(",", ":"))
