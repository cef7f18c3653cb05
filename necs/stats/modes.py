"""Displacement modes and contact pressure in a packed crowd (Bottinelli et al. 2016)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from scipy.stats import rankdata

from necs.crowd import Crowd
from necs.errors import NecsError, UnsupportedError
from necs.files.settings import Settings
from necs.geometry.site import Site
from necs.machine.hashing import stable_hash
from necs.models.analytic.dense_crowd import contact_pressure
from necs.recording import Recording
from necs.stats.motion import focal_rows, motion, sampling_interval, to_nearest
from necs.stats.pair_search import sampled_pairs

_CONTROLS = 19  # random matrices; chance beats the largest of them once in twenty
_STAYING = 0.8  # least share of the sampled rows that belong to people seen in every sample
_STILL = 1e-12  # m²; a mode with less variance is rounding error


@dataclass(frozen=True, eq=False)
class Modes:
    """The vibrational modes of a packed crowd, as tables.

    Every table begins with `segment, sample`. Group by `mode`, `axis` or `distance` to average.

    Attributes:
        summary: For each `axis`, the numbers of `people` analysed, `rattlers`, `samples` and
            `independent_samples`, the spectrum's log-log `slope`, and two levels in m² with the
            number of eigenvalues above each. `random_level` (`above_random`) is that of Bottinelli
            et al. (2016), from independent Gaussian displacements of one variance. Unequal or slow
            motion alone can exceed it. `shifted_level` (`above_shifted`) shifts each person's own
            series in time, which removes only the correlation between people.
        spectrum: For each `axis` and `mode`, the `eigenvalue` and the Gaussian control's `random`,
            in m².
        shapes: For each `mode` e, the `participation` ratio `(Σ|e|²)² / (N Σ|e|⁴)` in (0, 1], the
            `polarisation`, and two lengths in m. `correlation_length` is the paper's, of the
            fluctuations about the polarisation, so a rigid shift has none. `alignment_length` is
            how far the directions themselves are alike on average.
        correlation: For each `mode` and `distance` in m, the `correlation` of the polarisation and
            the number of `pairs`.
        vectors: For each `mode` and `id`, the components `ex, ey`. The sign of either is arbitrary
            in each mode.
        people: For each `id`, the mean `x, y` and the root-mean-square `displacement` in m, and
            whether they are a `rattler` or in a `soft` spot.
    """

    summary: pd.DataFrame
    spectrum: pd.DataFrame
    shapes: pd.DataFrame
    correlation: pd.DataFrame
    vectors: pd.DataFrame
    people: pd.DataFrame


class _Options(Settings):
    transient: NonNegativeFloat
    interval: PositiveFloat | None
    modes: PositiveInt
    slope_modes: int = Field(ge=3)
    rattler_threshold: PositiveFloat | None
    soft_threshold: PositiveFloat
    bin_width: PositiveFloat
    max_wander: PositiveFloat
    min_independent: NonNegativeFloat
    seed: int


def compute_modes(
    recording: Recording,
    *,
    transient: float = 0.0,
    interval: float | None = None,
    modes: int = 10,
    slope_modes: int = 50,
    rattler_threshold: float | None = 4.0,
    soft_threshold: float = 2.5,
    bin_width: float = 0.5,
    max_wander: float = 1.0,
    min_independent: float = 10.0,
    seed: int = 0,
) -> Modes:
    """Return the vibrational modes of a packed crowd, after Bottinelli et al. (2016).

    The modes are the eigenvectors of the covariance Cᵢⱼ = ⟨(xᵢ − ⟨xᵢ⟩)(xⱼ − ⟨xⱼ⟩)⟩ between people i
    and j, and likewise in y. Mode m joins the m-th eigenvectors of x and of y, as in the paper, so
    it depends on how the axes lie. A first pass finds the rattlers, who move freely inside a cage
    of others. All else comes from a second pass without them. Whoever misses a sample is left out.

    Among over 2,000 people, the correlation takes each person's 100 or so nearest neighbours, and
    a random sample of a million farther pairs, which is weighted to stand for all of them.

    Args:
        recording: The tracks of a crowd that stays in place.
        transient: The time in s that is dropped from the start of each scene.
        interval: The time in s between samples. By default, every frame is one.
        modes: The number of modes whose shapes are described.
        slope_modes: The number of modes to which the spectrum's slope is fitted.
        rattler_threshold: A rattler's amplitude lies this many standard deviations above the mean
            in one of the first `modes`. `None` keeps everybody.
        soft_threshold: The same threshold for soft spots, in standard deviations.
        bin_width: The width in m of the correlation function's bins.
        max_wander: A crowd is refused if its median displacement is over this many times the
            distance between nearest neighbours.
        min_independent: A crowd is refused if it changes so slowly that its samples are worth fewer
            than this many independent ones.
        seed: The seed of the random controls, and of that sample.

    Returns:
        The spectrum, the shapes of the modes, and who is a rattler or in a soft spot.
    """
    sampling = {"transient": transient, "interval": interval}
    limits = {"max_wander": max_wander, "min_independent": min_independent}
    sizes = {"modes": modes, "slope_modes": slope_modes, "bin_width": bin_width, "seed": seed}
    thresholds = {"rattler_threshold": rattler_threshold, "soft_threshold": soft_threshold}
    options = _Options.parse(sampling | limits | sizes | thresholds)
    table, step = focal_rows(recording), sampling_interval(recording)
    every = (options.interval or step) / step
    if abs(every - round(every)) > 0.01 * every:
        raise NecsError(f"interval={interval} must be a multiple of the {step:g} s between frames")
    if table.empty:
        raise UnsupportedError(f"everybody in {recording.source} is context")
    scenes = {}
    for (segment, sample), rows in table.groupby(["segment", "sample"]):
        random = np.random.default_rng(stable_hash(options.seed, segment, sample) % 2**64)
        try:
            ids, position = _sample(rows, recording.site, options.transient, step, round(every))
            scenes[segment, sample] = _analyse(ids, position, recording.site, options, random)
        except UnsupportedError as error:
            where = f"{recording.source} (segment {segment}, sample {sample})"
            raise UnsupportedError(f"there are no modes of {where}: {error}") from None
    names = ["segment", "sample"]
    joined = (
        pd.concat(x, keys=list(scenes), names=names) for x in zip(*scenes.values(), strict=True)
    )
    return Modes(*(part.reset_index(names).reset_index(drop=True) for part in joined))


def _sample(
    rows: pd.DataFrame, site: Site, transient: float, step: float, every: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ids `[N]` of those in all S samples, and their unwrapped positions `[S, N, 2]`."""
    strides = site.shortest(rows.groupby("id")[["x", "y"]].diff().to_numpy())
    strides = np.where(np.isnan(strides), rows[["x", "y"]], strides)
    unwrapped = pd.DataFrame(strides, rows.index, ["x", "y"]).groupby(rows["id"]).cumsum()
    rows = rows[["id", "instant"]].join(unwrapped)[
        rows["t"] - rows["t"].min() > transient - 1e-3 * step
    ]
    if rows.empty:
        raise UnsupportedError(f"nothing is left after transient={transient:g}")
    rows = rows[(rows["instant"] - rows["instant"].min()) % every == 0]
    stays = rows.groupby("id")["instant"].transform("size") == rows["instant"].nunique()
    if stays.mean() < _STAYING:
        raise UnsupportedError(
            f"people come and go, and those who stay throughout make up {stays.mean():.0%} of the "
            "crowd; choose a time in which it stays in place"
        )
    ids = np.asarray(rows.loc[stays, "id"].unique())
    return ids, rows.loc[stays, ["x", "y"]].to_numpy().reshape(len(ids), -1, 2).swapaxes(0, 1)


def _analyse(
    ids: np.ndarray,
    position: np.ndarray,
    site: Site,
    options: _Options,
    random: np.random.Generator,
) -> tuple[pd.DataFrame, ...]:
    """Return one scene's tables, in the order of `Modes`."""
    centre, shift = site.wrap(position.mean(0)), position - position.mean(0)
    size = np.sqrt(np.square(shift).sum(2).mean(0))
    spacing = np.median(np.hypot(*to_nearest(site, position[-1], np.zeros(len(ids))).T))
    if np.median(size) > options.max_wander * spacing:
        raise UnsupportedError(
            f"people walk, straying {np.median(size):.2g} m from their mean position with "
            f"{spacing:.2g} m between neighbours; if they settle later, raise transient"
        )
    rattler = _stands_out(_diagonalise(shift, options)[1], options.rattler_threshold)
    shift = shift[:, ~rattler]
    values, vectors = _diagonalise(shift, options)
    soft = np.zeros_like(rattler)
    soft[~rattler] = _stands_out(vectors, options.soft_threshold)
    summary, spectrum = _spectra(shift, values, options, random)
    summary.insert(2, "rattlers", rattler.sum())
    shapes = _shapes(vectors, *sampled_pairs(site, centre[~rattler], random), options.bin_width)
    index = pd.MultiIndex.from_product([range(1, len(vectors) + 1), ids[~rattler]])
    field = pd.DataFrame(vectors.reshape(-1, 2), index, ["ex", "ey"])
    people = pd.DataFrame({"id": ids, "x": centre[:, 0], "y": centre[:, 1], "displacement": size})
    people = people.assign(rattler=rattler, soft=soft)
    return summary, spectrum, *shapes, field.reset_index(names=["mode", "id"]), people


def _diagonalise(shift: np.ndarray, options: _Options) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues `[2, rank]` of Eq. S3 and the first modes `[modes, N, 2]`."""
    (samples, people, _), needed = shift.shape, max(options.modes, options.slope_modes)
    if people < needed or samples < 2 * needed:
        raise UnsupportedError(
            f"{needed} modes need {needed} people and {2 * needed} samples, and there are {people} "
            f"and {samples}; record for longer, or lower interval, modes and slope_modes"
        )
    _, singular, vectors = np.linalg.svd(shift.transpose(2, 0, 1), full_matrices=False)
    values = singular[:, : samples - 1] ** 2 / samples
    if (moving := (values > _STILL).sum(1).min()) < needed:
        raise UnsupportedError(f"along one axis people move in only {moving} of {needed} modes")
    return values, vectors[:, : options.modes].transpose(1, 2, 0)


def _stands_out(vectors: np.ndarray, threshold: float | None) -> np.ndarray:
    """Return `[N]`: who is over `threshold` standard deviations above the mean in any mode."""
    size = np.linalg.norm(vectors, axis=2).T
    if threshold is None:
        return np.zeros(len(size), dtype=bool)
    return (size > size.mean(0) + threshold * size.std(0)).any(1)


def _spectra(
    shift: np.ndarray, values: np.ndarray, options: _Options, random: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    (samples, people, _), mode = shift.shape, np.arange(1, values.shape[1] + 1)
    summary, spectrum, fitted = [], [], slice(options.slope_modes)
    for axis, series, value in zip("xy", shift.transpose(2, 0, 1), values, strict=True):
        row = {"axis": axis, "people": people, "samples": samples}
        row["independent_samples"] = _independent_samples(series, options.min_independent)
        row["slope"] = np.polyfit(np.log(mode[fitted]), np.log(value[fitted]), 1)[0]
        gaussian, shifted = np.stack([_controls(series, random) for _ in range(_CONTROLS)], axis=1)
        for name, level in (("random", gaussian.max()), ("shifted", shifted.max())):
            row |= {f"{name}_level": level, f"above_{name}": (value > level).sum()}
        summary.append(row)
        lines = {"eigenvalue": value, "random": gaussian.mean(0)[: len(mode)]}
        spectrum.append(pd.DataFrame({"axis": axis, "mode": mode, **lines}))
    return pd.DataFrame(summary), pd.concat(spectrum)


def _controls(series: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return the spectra `[2, rank]` of a Gaussian and a time-shifted stand-in for `[S, N]`."""
    samples, people = series.shape
    gaussian = random.normal(size=series.shape)
    gaussian -= gaussian.mean(0)
    times = (np.arange(samples)[:, None] + random.integers(samples, size=people)) % samples
    both = gaussian * series.std() / gaussian.std(), np.take_along_axis(series, times, 0)
    return np.linalg.svd(np.stack(both), compute_uv=False) ** 2 / samples


def _independent_samples(series: np.ndarray, least: float) -> float:
    """Return S(1 − ρ²)/(1 + ρ²) (Bartlett 1935), with the median correlation ρ of next samples."""
    power = np.square(series).mean(0)
    rho = np.median(1 - np.square(np.diff(series, axis=0)).mean(0) / (2 * power).clip(min=_STILL))
    if (count := len(series) * (1 - rho**2) / (1 + rho**2)) < least:
        raise UnsupportedError(
            f"positions change so slowly that {len(series)} samples are worth {count:.1f} "
            f"independent ones, and {least:g} are needed; record for longer"
        )
    return float(count)


def _shapes(
    vectors: np.ndarray,
    ends: np.ndarray,
    distance: np.ndarray,
    weight: np.ndarray,
    bin_width: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Describe modes `[modes, N, 2]`, from pairs `[2, E]` with a `distance` and a `weight`.

    Participation is (Σ|e|²)² / (N Σ|e|⁴). The correlation is Eq. S4 for the directions e/|e|, whose
    mean is the polarisation (as in Cavagna et al. 2010).
    """
    (first, second), (bins, which) = ends, np.unique(distance // bin_width, return_inverse=True)
    # The length is read from shells of about N pairs: a nearly empty bin crosses zero by chance.
    rank = rankdata(distance.round(9), method="min") // vectors.shape[1]
    shell = np.unique(rank, return_inverse=True)[1]
    pairs, members = np.bincount(which, weight), np.bincount(shell, weight)
    radius = np.r_[0, np.bincount(shell, weight * distance) / members]
    shapes, curves = [], []
    for mode, vector in enumerate(vectors, 1):
        power = np.square(vector).sum(1)
        direction = vector / np.sqrt(power.clip(min=1e-24))[:, None]
        swing = direction - direction.mean(0)
        product = weight * (swing[first] * swing[second]).sum(1)
        own = np.square(swing).sum(1).mean()
        curve = np.bincount(which, product) / pairs
        length = _first_zero(radius, np.r_[own, np.bincount(shell, product) / members])
        alike = weight * (direction[first] * direction[second]).sum(1)
        aligned = _first_zero(radius, np.r_[1, np.bincount(shell, alike) / members])
        participation = power.sum() ** 2 / (len(power) * np.square(power).sum())
        shapes.append((mode, participation, np.linalg.norm(direction.mean(0)), length, aligned))
        lines = {"distance": (bins + 0.5) * bin_width, "correlation": curve}
        curves.append(pd.DataFrame({"mode": mode, **lines, "pairs": pairs.round().astype(int)}))
    columns = ["mode", "participation", "polarisation", "correlation_length", "alignment_length"]
    return pd.DataFrame(shapes, columns=columns), pd.concat(curves)


def _first_zero(distance: np.ndarray, curve: np.ndarray) -> float:
    """Interpolate where `curve` first falls to zero; NaN if it begins there."""
    if curve[0] < 1e-12:
        return np.nan
    if (curve > 0).all():
        return float(distance[-1])
    after = int(np.argmax(curve <= 0))
    return float(np.interp(0, curve[[after, after - 1]], distance[[after, after - 1]]))


def compute_pressure(
    recording: Recording, *, body_radius: float, stiffness: float = 25.0
) -> pd.DataFrame:
    """Return the contact pressure that soft discs would feel at the recorded positions.

    The pressure is P = ΣF / (2πr), where the sum is over the sizes of a person's contact forces
    from people and walls (Bottinelli et al. 2016). Tracks hold no forces, so these are the forces
    that `dense_crowd` gives to bodies that overlap.

    Args:
        recording: The tracks.
        body_radius: The radius r of a body, in m.
        stiffness: The contact force for each unit of mass at full overlap, in m/s².

    Returns:
        The motion table (see `necs.stats`), with the `pressure` in 1/s².
    """
    rows = motion(recording)
    position, scene = (torch.tensor(rows[name].to_numpy()) for name in (["x", "y"], "instant"))
    crowd = Crowd.entering(recording.site, 1, position, 0 * position, scene=scene)
    return rows.assign(pressure=contact_pressure(crowd, body_radius, stiffness).numpy())
