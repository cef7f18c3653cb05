"""Pair distributions and the interaction energy of Karamouzas et al. (2014).

g(x) is the number of pairs at separation x over the number expected if nobody interacted, and
E(τ) = ln(1 / g(τ)). `compute_pair_counts` does the costly work. The other functions take any
concatenation of its rows, to pool recordings or to resample segments.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import signal, stats

from necs.errors import NecsError, UnsupportedError
from necs.geometry.site import Site
from necs.recording import Recording
from necs.stats.motion import motion, sampling_interval
from necs.stats.pair_search import pairs_in_reach

VARIABLES = ("distance", "time_to_collision")
APPROACHES = ("v ≤ 0", "0 < v ≤ 1", "1 < v ≤ 2", "v > 2")  # v = −dr/dt in m/s
_REACH = 8.0  # m and s
_MIN_BINS = 5
_BISQUARE = 4.685  # standard deviations at which a residual loses all weight


@dataclass(frozen=True)
class PowerLaw:
    """The law E(τ) = strength · (τ / 1 s)^−exponent, fitted to the interaction energy.

    The interval takes the bins as independent, as that of Karamouzas et al. (2014) does. The bins
    share pairs of people, so resampling segments gives the safer interval.

    Attributes:
        exponent: The exponent, which has no unit.
        ci_low: The lower end of its 95 % interval.
        ci_high: The upper end of that interval.
        strength: The energy at τ = 1 s, which has no unit.
        bins: The number of bins that were fitted.
    """

    exponent: float
    ci_low: float
    ci_high: float
    strength: float
    bins: int


def compute_pair_counts(
    recording: Recording,
    *,
    radius: float = 0.1,
    bin_width: float = 0.1,
    cutoff: float | None = 1.0,
    scrambles: int = 4,
    seed: int = 0,
    overflow: bool = False,
) -> pd.DataFrame:
    """Count pairs of people by distance and by time to collision, up to 8 m and 8 s.

    A pair counts if it has a simulated member. The number expected without interaction comes from
    permuting the times within each scene, which presumes a steady flow (Karamouzas et al. 2014). It
    is scaled to the number of all pairs, on a collision course or not. Scaling to those with a
    finite time to collision τ would add a constant to the energy.

    Args:
        recording: The tracks.
        radius: The radius in m of the discs for which τ is computed.
        bin_width: The width of a bin, in m for distances and in s for τ.
        cutoff: The frequency in Hz above which tracks are smoothed, or `None` for no smoothing. The
            paper has 0.8 of the Nyquist frequency at 2.5 frames/s.
        scrambles: The number of permutations over which the expected count is averaged.
        seed: The seed of the permutations.
        overflow: Whether a last bin, whose `high` is infinite, holds all larger distances and all
            longer finite τ. The paper's ratio of two probability densities needs it. It takes all
            pairs to fill, so the time then grows with the square of the crowd.

    Returns:
        The `observed` and the `expected` number of pairs for each `segment`, `variable` (`distance`
        or `time_to_collision`), class of `approach` speed in m/s, and bin from `low` to `high`.
    """
    if min(radius, bin_width) <= 0 or scrambles < 1 or (cutoff is not None and cutoff <= 0):
        raise NecsError("radius, bin_width, cutoff and scrambles must be positive")
    rows = _smoothed(recording, cutoff).dropna(subset="vx").sort_values("instant")
    edges = (bin_width * np.arange(np.ceil(_REACH / bin_width) + 1)).round(9)
    edges = np.append(edges, np.inf) if overflow else edges
    random = np.random.default_rng(seed)
    labels = pd.MultiIndex.from_product(
        [pd.Categorical(VARIABLES), pd.Categorical(APPROACHES, APPROACHES), edges[:-1]],
        names=["variable", "approach", "low"],
    ).to_frame(index=False)
    labels["high"] = np.resize(edges[1:], len(labels))
    totals: dict[object, np.ndarray] = {}
    for (segment, _), scene in rows.groupby(["segment", "sample"]):
        counts = _count_scene(scene, recording.site, radius, edges, scrambles, random)
        totals[segment] = totals.get(segment, 0) + counts
    if not any(counts.any() for counts in totals.values()):
        raise UnsupportedError(
            f"{recording.source} has no pair distribution: that needs a simulated person with "
            "somebody else in view, in a scene of at least three frames"
        )
    tables = [labels.assign(segment=s, observed=n[0], expected=n[1]) for s, n in totals.items()]
    return pd.concat(tables, ignore_index=True)[["segment", *labels, "observed", "expected"]]


def compute_pair_distribution(
    counts: pd.DataFrame, *, variable: str = "time_to_collision", by_approach: bool = False
) -> pd.DataFrame:
    """Return the pair distribution function g and the interaction energy E.

    In each bin, g = observed / expected and E = ln(1 / g) (Karamouzas et al. 2014). An overflow bin
    is left out, as are bins in which no pair is expected.

    Args:
        counts: Any rows of `compute_pair_counts`, all with the same `bin_width`.
        variable: Either `time_to_collision`, in s, or `distance`, in m.
        by_approach: Whether the classes of approach speed are kept apart, in a column `approach`.

    Returns:
        A row for each bin from `low` to `high`, with `observed, expected, g, energy`. The energy is
        NaN where no pair was observed.
    """
    if variable not in VARIABLES:
        raise NecsError(f"there is no variable '{variable}'; choose from {', '.join(VARIABLES)}")
    chosen = counts[(counts["variable"] == variable) & np.isfinite(counts["high"])]
    if (chosen["high"] - chosen["low"]).round(6).nunique() > 1:
        raise NecsError("these counts have different bins; compute all with one bin_width")
    keys = ["approach", "low", "high"] if by_approach else ["low", "high"]
    table = chosen.groupby(keys, observed=True)[["observed", "expected"]].sum()
    table = table[table["expected"] > 0].reset_index()
    if table.empty:
        raise UnsupportedError(f"no scrambled pair has a {variable} below {_REACH:g}")
    g = table["observed"] / table["expected"]
    return table.assign(g=g, energy=-np.log(g.where(g > 0)))


def fit_power_law(counts: pd.DataFrame, *, low: float = 0.4, high: float = 2.4) -> PowerLaw:
    """Fit the power law E(τ) = k τ^−p to the interaction energy.

    The fit is a line through ln E against ln τ, with bisquare weights. The default range is that of
    Karamouzas et al. (2014) for outdoor scenes; for a bottleneck they take 0.2 to 1.4 s.

    Args:
        counts: Any rows of `compute_pair_counts`, all with the same `bin_width`.
        low: The shortest time to collision τ that is fitted, in s.
        high: The longest, in s.

    Returns:
        The exponent p with its 95 % interval, and the strength k.
    """
    if not 0 < low < high:
        raise NecsError(f"the range of τ must have 0 < low < high, not {low:g} to {high:g} s")
    table = compute_pair_distribution(counts)
    table = table[(table["low"] >= low) & (table["high"] <= high)]
    usable = _usable_bins(table, f"between {low:g} and {high:g} s")
    tau = (usable["low"] + usable["high"]).to_numpy() / 2
    slope, intercept, error = _bisquare_line(np.log(tau), np.log(usable["energy"].to_numpy()))
    margin = float(stats.t.ppf(0.975, len(tau) - 2)) * error
    return PowerLaw(-slope, -slope - margin, -slope + margin, float(np.exp(intercept)), len(tau))


def _usable_bins(table: pd.DataFrame, span: str) -> pd.DataFrame:
    """The bins with a positive energy, or the reason why no line should be fitted to them."""
    if len(table) < _MIN_BINS:
        raise UnsupportedError(
            f"a power law needs {_MIN_BINS} bins of τ in which pairs are expected, and these "
            f"counts have {len(table)} {span}; use more data, a wider range (up to {_REACH:g} s) "
            "or a smaller bin_width"
        )
    observed, expected = table["observed"].sum(), table["expected"].sum()
    if expected - observed <= 3 * np.sqrt(expected):
        raise UnsupportedError(
            f"no avoidance stands out from noise: {observed:.0f} pairs have τ {span}, against "
            f"{expected:.0f} ± {np.sqrt(expected):.0f} by chance, and a fit needs a shortfall of "
            "three standard deviations; if these people do avoid each other, pool more data or "
            "try shorter τ"
        )
    # A bin with E ≤ 0 has no logarithm, and dropping many would flatten the line.
    usable, needed = table[table["energy"] > 0], max(_MIN_BINS, np.ceil(0.75 * len(table)))
    if len(usable) < needed:
        raise UnsupportedError(
            f"only {len(usable)} of {len(table)} bins {span} have a finite, positive energy, and "
            f"a fit needs {needed:.0f}: {(table['observed'] == 0).sum()} hold no pair and "
            f"{(table['energy'] <= 0).sum()} no fewer than by chance; use more data, a larger "
            "bin_width or a range without those bins"
        )
    return usable


def _smoothed(recording: Recording, cutoff: float | None) -> pd.DataFrame:
    """The table of motion after a zero-phase Butterworth filter of second order."""
    rows, nyquist = motion(recording), 0.5 / sampling_interval(recording)
    if cutoff is None or cutoff >= 0.999 * nyquist:
        return rows
    b, a = signal.butter(2, cutoff / nyquist)
    position = rows[["x", "y"]].to_numpy(copy=True)
    bounds = np.flatnonzero(np.diff(rows["track"], prepend=-1, append=-1))
    for start, end in pairwise(bounds):
        track = position[start:end]
        track[1:] = track[0] + recording.site.shortest(np.diff(track, axis=0)).cumsum(0)
        # The filter starts from rest, so it would bend the ends of a steady walk.
        chord = np.linspace(track[0], track[-1], len(track))
        track[:] = chord + signal.filtfilt(b, a, track - chord, axis=0, padlen=len(track) - 1)
    vx, vy = np.diff(position, axis=0, prepend=np.nan).T / rows["dt"].to_numpy()
    return rows.assign(x=position[:, 0], y=position[:, 1], vx=vx, vy=vy)


def _count_scene(
    scene: pd.DataFrame,
    site: Site,
    radius: float,
    edges: np.ndarray,
    scrambles: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Observed and expected counts `[2, variables · approaches · bins]`."""
    state = scene[["x", "y", "vx", "vy"]].to_numpy()
    person, instant = pd.factorize(scene["id"])[0], scene["instant"].to_numpy()
    simulated = (scene["simulated"] == 1).to_numpy()
    orders = np.tile(np.arange(len(scene)), (scrambles, 1))
    for kind in (simulated, ~simulated):
        orders[:, kind] = random.permuted(orders[:, kind], axis=1)
    counts = np.zeros((2, len(VARIABLES) * len(APPROACHES) * (len(edges) - 1)))
    for i, j in pairs_in_reach(site, state, instant, edges[-1], 2 * radius):
        counted = simulated[i] | simulated[j]
        counts[0] += _histogram(state, i[counted], j[counted], site, radius, edges)
    pairs, scrambled = _number_of_pairs(instant, simulated), 0
    for order in orders:
        moved, who, when = state[order], person[order], instant[order]
        for i, j in pairs_in_reach(site, moved, instant, edges[-1], 2 * radius):
            # Two rows of one person, or of one instant, are not independent.
            counted = (simulated[i] | simulated[j]) & (who[i] != who[j]) & (when[i] != when[j])
            counts[1] += _histogram(moved, i[counted], j[counted], site, radius, edges)
        alike = (instant * (x.max() + 1) + x for x in (who, when))
        scrambled += pairs - sum(_number_of_pairs(x, simulated) for x in alike)
    return counts * [[1], [pairs / scrambled]] if scrambled else 0 * counts


def _number_of_pairs(label: np.ndarray, simulated: np.ndarray) -> int:
    """Return how many pairs of rows share a `label`, and have a `simulated` member."""
    everybody, context = (np.unique(x, return_counts=True)[1] for x in (label, label[~simulated]))
    return int(everybody @ (everybody - 1) - context @ (context - 1)) // 2


def _histogram(
    state: np.ndarray, i: np.ndarray, j: np.ndarray, site: Site, radius: float, edges: np.ndarray
) -> np.ndarray:
    """Bin the pairs of rows `i` and `j` of `state` `[rows, 4]`. Discs that overlap have no τ."""
    relative = state.take(i, 0) - state.take(j, 0)
    (x, y), (vx, vy) = site.shortest(relative[:, :2]).T, relative[:, 2:].T
    squared, closing = x * x + y * y, -(x * vx + y * vy)
    gap = squared - (2 * radius) ** 2
    discriminant = closing * closing - (vx * vx + vy * vy) * gap
    near = np.flatnonzero(squared < edges[-1] ** 2)
    hit = np.flatnonzero((discriminant > 0) & (closing > 0) & (gap > 0))
    tau = gap[hit] / (closing[hit] + np.sqrt(discriminant[hit]))
    bins, counts = len(edges) - 1, []
    for pairs, value in ((near, np.sqrt(squared[near])), (hit, tau)):
        rate = closing[pairs] / np.sqrt(squared[pairs]).clip(min=1e-9)
        approach = np.ceil(rate).clip(0, len(APPROACHES) - 1)
        number = np.floor(value / edges[1]).clip(max=bins - np.isinf(edges[-1]))
        code = (approach * bins + number)[number < bins]
        counts.append(np.bincount(code.astype(int), minlength=len(APPROACHES) * bins))
    return np.concatenate(counts)


def _bisquare_line(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """Slope, intercept and the slope's standard error (Huber 1981), by reweighting."""
    line = np.polyfit(x, y, 1)
    for _ in range(100):
        residual = y - np.polyval(line, x)
        scale = max(np.median(np.abs(residual)) / 0.6745, 1e-12)
        u = (residual / (_BISQUARE * scale)).clip(-1, 1)
        before, line = line, np.polyfit(x, y, 1, w=1 - u**2)  # polyfit squares its weights
        if np.abs(line - before).max() < 1e-8:
            break
    pull, stiffness = residual * (1 - u**2) ** 2, (1 - u**2) * (1 - 5 * u**2)
    correction = 1 + 2 / len(x) * stiffness.var() / stiffness.mean() ** 2
    spread = correction * np.sqrt((pull**2).sum() / (len(x) - 2)) / stiffness.mean()
    return float(line[0]), float(line[1]), float(spread / np.sqrt(len(x) * x.var()))
