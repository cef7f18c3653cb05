"""The parameters of a fitted law, and their intervals.

The chance in thousands of set-ups is negligible. What limits a parameter is that members differ,
and that a network is not quite any law. So an interval holds the members' spread, and also every
value at which the law would leave up to a fifth more unexplained.
"""

import math
from collections.abc import Sequence

import numpy as np

from necs.models.analytic.pair_law import Law
from necs.probes.fitting import between_members
from necs.probes.law.fitting import SHAPES, changed, scaled
from necs.probes.law.sample import Sample

_TOLERATED = 0.2  # share of what is unexplained
_CONVERGED = 1e-4  # of the sum of squares, which is tolerated even if all is explained
_STEP = 0.1  # of a finite difference, in a logarithm or a share
_WIDEST = math.log(100)  # a parameter that is known no better is not known
_SHARES = ("behind", "beyond")
_HALF_WEIGHT = 0.5
Interval = tuple[float, float]


def parameters_of(law: Law) -> dict[str, float]:
    """Return the parameters that the law's family reads."""
    names = ["strength", *SHAPES[law.form]]
    names += ["max_force"] * (law.form == "collision")
    names += ["half_angle", "behind"] * (law.half_angle is not None)
    names += ["top_k", "beyond"] * (law.top_k is not None)
    return {name: getattr(law, name) for name in names}


def intervals(sample: Sample, law: Law, members: Sequence[Law]) -> dict[str, Interval]:
    """Return an interval for each parameter of a `law`, given the `members`' own fits of it."""
    found = {}
    for name, own in _widths(sample, law).items():
        values = np.array([getattr(one, name) for one in (law, *members)], dtype=float)
        if name in _SHARES:
            half = math.hypot(own, between_members(values[1:]))
            found[name] = max(0.0, values[0] - half), min(1.0, values[0] + half)
        else:
            factor = math.exp(min(_WIDEST, math.hypot(own, between_members(np.log(values[1:])))))
            found[name] = values[0] / factor, values[0] * factor
    if law.half_angle is not None:
        angles = np.array([one.half_angle for one in members])
        low, high = _range(sample, law, "half_angle", range(5, 181))
        low, high = low - 0.5, high + 0.5  # whole degrees were tried
        found["half_angle"] = (
            max(0.0, law.half_angle - math.hypot(law.half_angle - low, between_members(angles))),
            min(180.0, law.half_angle + math.hypot(high - law.half_angle, between_members(angles))),
        )
    if law.top_k is not None:
        numbers = [*_range(sample, law, "top_k", range(1, 21)), *(x.top_k or 0 for x in members)]
        found["top_k"] = min(numbers), max(numbers)
    return found


def least_half_angle(sample: Sample, law: Law) -> float:
    """Return the narrowest view in degrees outside which half of the force could be missing."""
    tolerated = _tolerated(sample, law)
    for angle in range(5, 180, 5):
        if scaled(sample, changed(law, half_angle=angle, behind=_HALF_WEIGHT))[0] <= tolerated:
            return float(angle)
    return 180.0


def least_saturation_size(sample: Sample, law: Law) -> int:
    """Return the smallest number of neighbours beyond which all force could be missing."""
    tolerated, most = _tolerated(sample, law), sample.setups.offset.shape[1]
    limits = (changed(law, top_k=k, beyond=0.0) for k in range(1, most + 1))
    return next(
        k for k, x in enumerate(limits, 1) if k == most or scaled(sample, x)[0] <= tolerated
    )


def _tolerated(sample: Sample, law: Law) -> float:
    return (1 + _TOLERATED) * scaled(sample, law)[0] + _CONVERGED


def _range(sample: Sample, law: Law, name: str, values: range) -> Interval:
    """Return the ends of the unbroken run of tolerated values around the law's own."""
    tolerated, ends = _tolerated(sample, law), []
    for step in (-1, 1):
        value = getattr(law, name)
        while values[0] <= value + step <= values[-1]:
            if scaled(sample, changed(law, **{name: value + step}))[0] > tolerated:
                break
            value += step
        ends.append(value)
    return ends[0], ends[1]


def _widths(sample: Sample, law: Law) -> dict[str, float]:
    """Return how far each smooth parameter can move if the others follow, by Gauss-Newton."""
    names = [name for name in parameters_of(law) if name not in ("half_angle", "top_k")]

    def moved(name: str, step: float) -> np.ndarray:
        value = getattr(law, name)
        value = value + step if name in _SHARES else value * math.exp(step)
        return sample.predict(changed(law, **{name: value})).flatten().double().numpy()

    slopes = np.array([(moved(name, _STEP) - moved(name, -_STEP)) / (2 * _STEP) for name in names])
    curvature = slopes @ slopes.T / sample.total + 1e-9 * np.eye(len(names))
    variance = _TOLERATED * sample.unexplained(law) * np.diag(np.linalg.inv(curvature))
    return dict(zip(names, np.sqrt(variance).tolist(), strict=True))
