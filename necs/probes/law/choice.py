"""Choosing a family of laws by what each leaves unexplained in held-out set-ups."""

from collections.abc import Mapping

from necs.models.analytic.pair_law import Form
from necs.probes.law.fitting import Family

Losses = Mapping[Family, float]  # shares of the force's sum of squares

# The share of what is unexplained that a further ingredient must explain. A network blurs every
# law, and a field of view can mimic some of that. A limit on the number cannot, so it needs less.
_GAIN, _GAIN_OF_TOP_K = 0.1, 0.03
_WEAKER = 0.85  # share of a lone neighbour's force
_CONVERGED = 0.002  # of the sum of squares; the fits come no closer to their optimum


def is_better(loss: float, than: float, gain: float = _GAIN) -> bool:
    return loss < (1 - gain) * than - _CONVERGED


def best_of(losses: Losses, *forms: Form) -> float:
    return min(loss for family, loss in losses.items() if family.form in forms)


def choose_family(losses: Losses, in_a_crowd: float | None) -> Family:
    """Return the simplest family that no richer one clearly beats.

    A network does not rank its neighbours. It renders a limit on their number as a force that is
    weaker `in_a_crowd`, which is therefore taken for saturation too.
    """
    form: Form = "distance"
    if best_of(losses, "collision") < best_of(losses, "distance", "ellipse"):
        form = "collision"
    elif is_better(best_of(losses, "ellipse"), best_of(losses, "distance")):
        form = "ellipse"
    with_view, without = (
        min(losses[Family(form, view, top_k)] for top_k in (False, True)) for view in (True, False)
    )
    view = is_better(with_view, without)
    limited, additive = (losses[Family(form, view, top_k)] for top_k in (True, False))
    weaker = in_a_crowd is not None and in_a_crowd < _WEAKER
    return Family(form, view, weaker or is_better(limited, additive, _GAIN_OF_TOP_K))


def form_is_clear(losses: Losses) -> bool:
    """Return whether the laws of distance and those of the time to collision fit unequally well."""
    return is_better(
        *sorted([best_of(losses, "collision"), best_of(losses, "distance", "ellipse")])
    )
