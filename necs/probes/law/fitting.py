"""Fitting each family of laws to the forces that were measured in set-ups."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize, nnls

from necs.files.settings import read_preset
from necs.models.analytic.pair_law import SHARP, Form, Law
from necs.probes.law.sample import Sample

# The range of each parameter that shapes a form. The strength follows from them by least squares.
SHAPES: dict[Form, dict[str, tuple[float, float]]] = {
    "distance": {"reach": (0.1, 10.0)},
    "ellipse": {"reach": (0.1, 10.0), "stride_time": (0.1, 5.0)},
    "collision": {
        "exponent": (0.25, 5.0),
        "horizon": (0.5, 30.0),
        "body_radius": (0.1, 0.8),
        "strength": (0.001, 100.0),  # against the cap on the force
        "blur": (SHARP, 0.5),
    },
}
_COARSE_ANGLES = range(15, 166, 10)  # degrees
_MOST_K = 16
_EVALUATIONS = 50  # for each parameter of a shape, in a round
_ROUNDS = 5
_PROGRESS = 0.01  # share of what is unexplained


@dataclass(frozen=True)
class Family:
    form: Form
    view: bool
    top_k: bool


def fit_families(sample: Sample) -> dict[Family, Law]:
    """Return the best law of each family. Each starts from that of a simpler one."""
    laws: dict[Family, Law] = {}
    for form, view, top_k in product(SHAPES, (False, True), (False, True)):
        simpler = Family(form, view and top_k, False)
        laws[Family(form, view, top_k)] = refit(
            sample, Family(form, view, top_k), laws.get(simpler) or _plain(sample, form)
        )
    # A richer family has had more rounds for its shape, which must not count for its ingredient.
    for family in reversed(list(laws)):
        richer = laws[replace(family, view=True)], laws[replace(family, top_k=True)]
        laws[family] = _best(sample, [laws[family], *(_within(family, x) for x in richer)])
    return laws


def _within(family: Family, law: Law) -> Law:
    """Return a law without the ingredients that the `family` lacks."""
    without: dict[str, Any] = {} if family.view else {"half_angle": None, "behind": 0.0}
    return changed(law, **without | ({} if family.top_k else {"top_k": None, "beyond": 0.0}))


def refit(sample: Sample, family: Family, start: Law) -> Law:
    """Improve a law by turns: the number who act, the field of view, and the shape."""
    law, before = start, scaled(sample, start)[0]
    for _ in range(_ROUNDS):
        if family.top_k:
            law = _fit_number(sample, law)
        if family.view:
            law = _fit_view(sample, law)
        # A further ingredient that has changed nothing leaves the shape as it was fitted.
        is_new = (family.top_k, family.view) != (bool(start.top_k), bool(start.half_angle))
        if not is_new or scaled(sample, law)[0] < (1 - _PROGRESS) * before:
            law = _fit_shape(sample, law)
        if (now := scaled(sample, law)[0]) > (1 - 5 * _PROGRESS) * before - 1e-5:
            break
        before = now
    return law


def changed(law: Law, **changes: float | None) -> Law:
    return law.model_copy(update=changes)


def _plain(sample: Sample, form: Form) -> Law:
    """Return the best of a few shapes, from which a local search can start."""
    preset = read_preset("model", "pair_law")
    law = Law.parse({key: preset[key] for key in Law.model_fields} | {"form": form}, "model")
    return _best(sample, _spread(law))


def _spread(law: Law) -> Iterator[Law]:
    for values in product(*(np.geomspace(*x, 5)[1:-1] for x in SHAPES[law.form].values())):
        yield changed(law, **dict(zip(SHAPES[law.form], map(float, values), strict=True)))


def scaled(sample: Sample, law: Law) -> tuple[float, Law]:
    """Return the least share that a multiple of a law leaves unexplained, and that multiple."""
    predicted = sample.predict(law)
    along, size = (float((predicted * x).sum()) for x in (sample.force, predicted))
    factor = max(along / (size + 1e-30), 1e-6)
    cap = {"max_force": factor * law.max_force} if law.form == "collision" else {}
    return sample.share_left(factor * predicted), changed(
        law, strength=factor * law.strength, **cap
    )


def _best(sample: Sample, laws: Iterable[Law]) -> Law:
    return min((scaled(sample, law) for law in laws), key=lambda fit: fit[0])[1]


def _fit_number(sample: Sample, law: Law) -> Law:
    """The force is linear in the weight of the weaker neighbours, so that needs no search."""
    additive, fits = sample.alone(law), []
    for k, lost in enumerate(sample.demoted(law, additive, _MOST_K).unbind(1), 1):
        both = torch.stack([additive - lost, additive], dim=2).flatten(0, 1)
        weights, misfit = nnls(both.double().numpy(), sample.force.flatten().double().numpy())
        fits.append((round(misfit, 9), k, float(weights[1] / (weights.sum() + 1e-30))))
    _, top_k, beyond = min(fits)
    return scaled(sample, changed(law, top_k=top_k, beyond=beyond))[1]


def _fit_view(sample: Sample, law: Law) -> Law:
    """The misfit is a staircase in the angle, so angles are tried and not searched for."""
    law = _best(sample, (changed(law, half_angle=float(x)) for x in _COARSE_ANGLES))
    for step in (2, 0.4, 0.1):
        angles = (law.half_angle or 0) + step * np.arange(-4, 5)
        law = _best(sample, (changed(law, half_angle=round(float(x), 1)) for x in angles))
        if step > 0.1:
            law = _best(sample, (changed(law, behind=share / 20) for share in range(16)))
    return law


def _fit_shape(sample: Sample, law: Law) -> Law:
    law = _search(sample, law, SHAPES[law.form])
    if law.form != "collision" or law.blur > 2 * SHARP:
        return law
    # Without blur, it is a staircase in the radius too, and the force is largest at a graze.
    for step in (5e-3, 5e-4):
        radii = law.body_radius * (1 + step * np.arange(-8, 9))
        law = _best(sample, (changed(law, body_radius=float(x), blur=SHARP) for x in radii))
    smooth = {name: SHAPES[law.form][name] for name in ("exponent", "horizon", "strength")}
    return _search(sample, law, smooth)


def _search(sample: Sample, law: Law, ranges: dict[str, tuple[float, float]]) -> Law:
    bounds = np.log(list(ranges.values()))
    start = np.log([getattr(law, name) for name in ranges]).clip(*bounds.T)

    def fit(logs: np.ndarray) -> tuple[float, Law]:
        return scaled(sample, changed(law, **dict(zip(ranges, np.exp(logs).tolist(), strict=True))))

    inwards = 0.3 * np.sign(bounds.mean(1) - start + 1e-9)
    options = {
        "initial_simplex": np.vstack([start, start + np.diag(inwards)]),
        "maxfev": _EVALUATIONS * len(start),
        "xatol": 0.01,
        "fatol": 1e-5,
    }
    found = minimize(
        lambda x: fit(x)[0], start, method="Nelder-Mead", bounds=bounds, options=options
    )
    return fit(found.x)[1]
