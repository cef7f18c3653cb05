"""What the fitted laws say about the form of an interaction, its field of view and its limit."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from necs.crowd import Simulator
from necs.models.analytic.pair_law import FORMS, Form, Law
from necs.models.base import is_learned
from necs.probes.law.fitting import (
    Family,
    Interval,
    fit_families,
    intervals,
    least_half_angle,
    least_saturation_size,
    parameters_of,
    refit,
    scaled,
)
from necs.probes.law.sample import Sample
from necs.probes.verdict import (
    DISAGREE,
    SUM_COMES_FIRST,
    SUPPORTED,
    UNRESOLVED,
    agreement,
    summaries_apart,
)

NONE_FITS = "none fits"
_LEAST_SHARE = 0.6  # of the force that a law must explain
_RESOLVED = 0.25  # half of an interval over its value, up to which a number is a finding
_NARROW = 45.0  # degrees; a lower bound under this says nothing about a field of view
_FEW = 2  # neighbours; likewise for a limit on their number
_SHARP_LIMIT = 0.3  # weight of the weaker neighbours, up to which their number means something
_FIT, _HELD_OUT = slice(0, None, 2), slice(1, None, 2)
Losses = Mapping[Family, float]  # shares of the force's sum of squares

# The share of what is unexplained that a further ingredient must explain. A network blurs every
# law, and a field of view can mimic some of that. A limit on the number cannot, so it needs less.
_GAIN, _GAIN_OF_TOP_K = 0.1, 0.03
_WEAKER = 0.85  # share of a lone neighbour's force
_CONVERGED = 0.002  # of the sum of squares; the fits come no closer to their optimum


@dataclass(frozen=True, eq=False)
class Fitted:
    """The law that describes the mean force of an ensemble, and how each member sees it."""

    family: Family
    law: Law
    losses: Losses
    own_families: list[Family]
    own_laws: list[Law]
    intervals: dict[str, Interval]
    share_in_a_crowd: float | None
    least_half_angle: float | None  # degrees, where no field of view is found
    least_saturation_size: int | None  # likewise

    @classmethod
    def of(cls, mean: Sample, members: Sequence[Sample]) -> Self:
        laws = fit_families(mean[_FIT])
        losses = {family: mean[_HELD_OUT].unexplained(law) for family, law in laws.items()}
        best = laws[min(losses, key=losses.__getitem__)]
        family = _choose_family(losses, crowded := mean.share_in_a_crowd(best))
        law, several = laws[family], members if len(members) > 1 else []
        own_families = [
            _choose_family(
                {name: scaled(one[_HELD_OUT], x)[0] for name, x in laws.items()},
                one.share_in_a_crowd(best),
            )
            for one in several
        ]
        own_laws = [refit(one[_FIT], family, law) for one in several]
        bounds = (
            None if family.view else least_half_angle(mean, law),
            None if family.top_k else least_saturation_size(mean, law),
        )
        ranges = intervals(mean, law, own_laws)
        return cls(family, law, losses, own_families, own_laws, ranges, crowded, *bounds)

    @property
    def share(self) -> float:
        """The share of the force's sum of squares that the law explains in held-out set-ups."""
        return 1 - self.losses[self.family]

    @property
    def fits(self) -> bool:
        return self.share >= _LEAST_SHARE

    def resolved(self, name: str) -> float | None:
        """Return a parameter if the law has it and its interval is narrow."""
        if not self.fits or name not in self.intervals:
            return None
        (low, high), value = self.intervals[name], getattr(self.law, name)
        return value if high - low <= 2 * max(_RESOLVED * value, name == "top_k") else None


def metrics(fitted: Fitted) -> dict[str, Any]:
    sharp = fitted.law.beyond <= _SHARP_LIMIT
    ranking = sorted(fitted.losses.items(), key=lambda item: item[1])
    return {
        "finding": _in_words(fitted.family) if fitted.fits else NONE_FITS,
        "form": fitted.family.form if fitted.fits else None,
        "share_explained": fitted.share,
        "exponent": fitted.resolved("exponent"),
        "half_angle_deg": fitted.resolved("half_angle"),
        "least_half_angle_deg": fitted.least_half_angle if fitted.fits else None,
        "saturation_size": fitted.resolved("top_k") if sharp else None,
        "least_saturation_size": fitted.least_saturation_size if fitted.fits else None,
        "share_in_a_crowd": fitted.share_in_a_crowd,
        "family": vars(fitted.family),
        "parameters": parameters_of(fitted.law),
        "intervals": {name: [*map(float, ends)] for name, ends in fitted.intervals.items()},
        "ranking": [vars(family) | {"share_explained": 1 - loss} for family, loss in ranking],
    }


def answers(fitted: Fitted, members: Sequence[Simulator]) -> dict[str, dict[str, str]]:
    """Return the `verdict` and its `reason` on the `form`, the `view` and the `saturation`."""
    questions: dict[str, tuple[Callable[[Family], object], tuple[str, ...]]] = {
        "form": (lambda family: family.form, ("reach", "exponent")),
        "view": (lambda family: family.view, ("half_angle",)),
        "saturation": (lambda family: family.top_k, ("top_k",)),
    }
    found = {}
    for question, (answer, numbers) in questions.items():
        agree = sum(answer(own) == answer(fitted.family) for own in fitted.own_families)
        if not fitted.fits:
            verdict = UNRESOLVED, f"a law must explain {_LEAST_SHARE:.0%} of the force"
        elif agree < len(fitted.own_families):
            verdict = DISAGREE, f"{agree} of {len(members)} models give this answer"
        elif doubt := _numbers_apart(fitted, numbers):
            verdict = DISAGREE, doubt
        elif doubt := _unresolved(question, fitted, any(map(is_learned, members))):
            verdict = UNRESOLVED, doubt
        else:
            verdict = SUPPORTED, agreement(members, "this answer")
        found[question] = dict(zip(("verdict", "reason"), verdict, strict=True))
    return found


def _numbers_apart(fitted: Fitted, names: Sequence[str]) -> str | None:
    given = {name: value for name in names if (value := fitted.resolved(name)) is not None}
    return summaries_apart(dict(given), [vars(law) for law in fitted.own_laws])


def _unresolved(question: str, fitted: Fitted, learned: bool) -> str | None:
    if question == "form" and not _form_is_clear(fitted.losses):
        return "laws of distance and of the time to collision fit about equally well"
    if question == "view" and (fitted.least_half_angle or 180) < _NARROW:
        return "a narrow field of view would fit as well as none"
    if question == "view" and fitted.family.view and fitted.resolved("half_angle") is None:
        return "a view whose edge cannot be located may be no more than a blur of the force"
    if question == "saturation" and learned and not fitted.family.top_k:
        return SUM_COMES_FIRST
    if question == "saturation" and (fitted.least_saturation_size or math.inf) <= _FEW:
        return f"a limit of {fitted.least_saturation_size} would fit as well as none"
    return None


def _in_words(family: Family) -> str:
    more = np.compress([family.view, family.top_k], ["with a field of view", "saturating"])
    return "; ".join([FORMS[family.form].words, *more])


def _is_better(loss: float, than: float, gain: float = _GAIN) -> bool:
    return loss < (1 - gain) * than - _CONVERGED


def _best_of(losses: Losses, *forms: Form) -> float:
    return min(loss for family, loss in losses.items() if family.form in forms)


def _choose_family(losses: Losses, in_a_crowd: float | None) -> Family:
    """Return the simplest family that no richer one clearly beats.

    A network does not rank its neighbours. It renders a limit on their number as a force that is
    weaker `in_a_crowd`, which is therefore taken for saturation too.
    """
    form: Form = "distance"
    if _best_of(losses, "collision") < _best_of(losses, "distance", "ellipse"):
        form = "collision"
    elif _is_better(_best_of(losses, "ellipse"), _best_of(losses, "distance")):
        form = "ellipse"
    with_view, without = (
        min(losses[Family(form, view, top_k)] for top_k in (False, True)) for view in (True, False)
    )
    view = _is_better(with_view, without)
    limited, additive = (losses[Family(form, view, top_k)] for top_k in (True, False))
    weaker = in_a_crowd is not None and in_a_crowd < _WEAKER
    return Family(form, view, weaker or _is_better(limited, additive, _GAIN_OF_TOP_K))


def _form_is_clear(losses: Losses) -> bool:
    """Return whether the laws of distance and those of the time to collision fit unequally well."""
    return _is_better(
        *sorted([_best_of(losses, "collision"), _best_of(losses, "distance", "ellipse")])
    )
