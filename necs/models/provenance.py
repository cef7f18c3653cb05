"""Where a model comes from, and whether that covers the site and the time on which it is run."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakValueDictionary

from necs.crowd import Segment
from necs.errors import NecsError
from necs.geometry.site import Site
from necs.models.experience import Experience
from necs.models.intentions import Intentions

log = logging.getLogger(__name__)

NEUTRAL = "neutral"  # the `source` of a place that the model does not know
_LEAST_SHARED = 0.7  # of the floor that either site has
# Every rollout checks its site, and training makes thousands of them.
_warned_of: WeakValueDictionary[tuple[int, int], Site] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Initial:
    """The model from which a fine-tuning starts."""

    digest: str  # of its weights
    data: str | None
    experience: Experience | None


@dataclass(eq=False)
class Provenance:
    """What a model was built for and has learned from. Training fills it in."""

    site: Site | None = None
    step: float | None = None  # s
    knows_places: bool = False  # whether it has learned where people walk on its `site`
    data: str | None = None  # the data set's name, once training has begun
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)  # s, of each recording
    preparation: dict[str, Any] = field(default_factory=dict)  # see `models/preparation.py`
    resampled: bool = False  # whether it saw a bootstrap sample, as an ensemble's member does
    experience: Experience | None = None
    intentions: Intentions | None = None  # for forecasts, if it has learned its own
    initial: Initial | None = None
    # Given the data, it returns the model that the same calls made in earlier releases. A run that
    # one of those began resumes with that.
    earlier: Callable[[Any], Any] | None = None

    def describe_overlap(self, segments: Sequence[Segment]) -> str | None:
        """Say so if the segments lie in the time that the model was trained on."""
        spans = self.spans
        seen = Counter(
            segment.source
            for segment in segments
            if (span := spans.get(segment.source))
            and segment.start <= span[1]
            and segment.end >= span[0]
        )
        if not seen:
            return None
        times = (f"{spans[name][0]:,.0f} to {spans[name][1]:,.0f} s of {name}" for name in seen)
        return (
            f"was trained on {', '.join(times)}, which covers {seen.total()} of these "
            f"{len(segments)} segment(s)"
        )


def require_source(source: str | None, known: Sequence[str]) -> None:
    """Refuse, as a validator of settings does, a source that a model has no vector for."""
    if source not in (None, *(choice := (*known, NEUTRAL))):
        raise ValueError(f"it knows no source '{source}'; choose from {', '.join(choice)}")


def shared_floor(own: Site, given: Site) -> float:
    """Return the floor that both sites have, as a share of the floor that either has."""
    return (own.walkable & given.walkable).area / (own.walkable | given.walkable).area


def describe_edit(own: Site, given: Site) -> str | None:
    """Return what a reader must know if `given` is not quite a model's `own` site."""
    if not is_same_place(own, given):
        return (
            f"This model has learned where people walk on the site '{own.name}', and runs without "
            f"that on '{given.name}', as the two share only {shared_floor(own, given):.0%} of "
            "their floor. If it is the same place, give site= as in training."
        )
    same_floor = given.walkable.equals_exact(own.walkable, 1e-6)
    changed = 0.0 if same_floor else 1 - shared_floor(own, given)
    has_other_floor = changed > 1e-9
    if has_other_floor and not (own.walled or given.walled or own.exits or given.exits):
        return (
            "This model has learned where people walk within an outline from which this one "
            f"differs in {100 * changed:.2g} % of its floor. Neither is a wall, so that does no "
            "harm if the place and its coordinates are those of the training. Anywhere else, the "
            "model's people keep the habits of the old layout."
        )
    if not has_other_floor and (not own.exits or given.exits == own.exits):
        return None
    copy = "this copy" if given.name == own.name else f"'{given.name}'"
    edit = f"{100 * changed:.2g} % of its floor" if has_other_floor else "its exits"
    return (
        f"This model has learned where people walk on the site '{own.name}', from which {copy} "
        f"differs in {edit}. Its people keep the habits of the old layout, so check the result "
        "against an analytic model."
    )


def is_same_place(own: Site, given: Site) -> bool:
    """Return whether a site is a model's `own`, or an edited copy of it."""
    return shared_floor(own, given) >= _LEAST_SHARED


def require_site(own: Site, given: Site, remedy: str) -> None:
    """Warn once of an edited copy of a model's `own` site, and refuse any other.

    `remedy` says what to do for another place.
    """
    same_floor = given.walkable.equals_exact(own.walkable, 1e-6)
    if (same_floor and given.exits == own.exits) or (id(own), id(given)) in _warned_of:
        return
    shared = shared_floor(own, given)
    if not is_same_place(own, given):
        raise NecsError(
            f"this model is tied to the site '{own.name}', and the geometry of '{given.name}' "
            f"differs: they share {shared:.0%} of their floor, and an edited copy must share "
            f"{_LEAST_SHARED:.0%}. If it is the same place, give site= as in training. {remedy}"
        )
    _warned_of[id(own), id(given)] = given
    if edit := describe_edit(own, given):
        log.warning("Warning: %s", edit)
