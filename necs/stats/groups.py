"""Sizes, speeds and formations of social groups, after Moussaïd et al. (2010).

`compute_groups` and `compute_formations` do the costly work; the other functions take any
concatenation of their rows. Groups come from `labels` (`id`, `group`, and `segment` and `sample`
if scenes differ), else from the recording's `group` column, else from `detect_groups`. Whoever has
the group −1, or no label, walks alone.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats

from necs.errors import NecsError, UnsupportedError
from necs.recording import SCENE_COLUMNS, Recording
from necs.stats.group_detection import detect_groups
from necs.stats.motion import motion

_PERSON = [*SCENE_COLUMNS, "id"]
_MIN_EXPECTED = 5  # groups in a class, for the χ² distribution to hold


@dataclass(frozen=True, eq=False)
class GroupSizes:
    """A zero-truncated Poisson law, fitted to the sizes of groups.

    Attributes:
        rate: The law's parameter λ.
        share_in_groups: The share of people who do not walk alone.
        chi_square: Pearson's χ² of the fit, or `None` if too few groups leave no degree of freedom.
        degrees_of_freedom: Those of the χ² test.
        p_value: That of the χ² test, or `None` likewise.
        table: For each `size`, the `observed` and the `expected` number of groups.
    """

    rate: float
    share_in_groups: float
    chi_square: float | None
    degrees_of_freedom: int
    p_value: float | None
    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class GroupSpeeds:
    """The line speed = intercept + slope · size, fitted to the speeds of groups.

    Attributes:
        slope: The change of speed in m/s with each further member.
        ci_low: The lower end of the slope's 95 % interval, in m/s.
        ci_high: Its upper end, in m/s.
        intercept: The line's speed in m/s at size zero.
        table: For each `size`, the number of `groups`, their mean `speed` and its standard error
            `speed_error`, in m/s.
    """

    slope: float
    ci_low: float
    ci_high: float
    intercept: float
    table: pd.DataFrame


def compute_groups(
    recording: Recording, *, labels: pd.DataFrame | None = None, min_speed: float = 0.3
) -> pd.DataFrame:
    """Return the size and the speed of each group that has a simulated member.

    A lone walker is a group of size 1. A group's speed is the mean of its simulated members while
    the whole group is in view and walking.

    Args:
        recording: The tracks.
        labels: A table of `id, group`, with `segment` and `sample` if scenes differ. Whoever has
            the group −1, or no row, walks alone. By default, groups come from the recording's
            `group` column, or else from `detect_groups`.
        min_speed: The speed in m/s from which a group counts as walking.

    Returns:
        A row for each group, with `segment, sample, group`, its `size` in people, and its `speed`
        in m/s, which is NaN if it never walks.
    """
    rows = _members(recording, labels)
    walking = _walking(rows, min_speed)
    speed = walking[walking["simulated"] == 1].groupby("party")["speed"].mean()
    groups = rows.groupby("party")[[*SCENE_COLUMNS, "group", "size"]].first()
    return groups.assign(speed=speed).reset_index(drop=True)


def compute_formations(
    recording: Recording, *, labels: pd.DataFrame | None = None, min_speed: float = 0.3
) -> pd.DataFrame:
    """Return the angle and the distance between neighbours in each walking group.

    At each instant the members are numbered from left to right, and pair k joins member k to k + 1.
    As in Table 1 of Moussaïd et al. (2010), the angle lies between the group's heading and the line
    to the right-hand member. It is 90° if the two are abreast, and more if that member is behind.

    Args:
        recording: The tracks.
        labels: Who is in which group, as for `compute_groups`.
        min_speed: The speed in m/s from which a group counts as walking.

    Returns:
        A row for each group and pair, with `segment, sample, group, size, pair`, the mean `angle`
        in degrees, and the mean `distance` in m.
    """
    rows = _walking(_members(recording, labels), min_speed)
    rows = rows[rows["size"] > 1]
    first = rows.groupby(["party", "instant"])[["x", "y"]].transform("first")
    x, y = recording.site.shortest((rows[["x", "y"]] - first).to_numpy()).T
    cos, sin = np.cos(rows["heading"]), np.sin(rows["heading"])
    rows = rows.assign(ahead=x * cos + y * sin, right=x * sin - y * cos)
    rows = rows.sort_values(["party", "instant", "right"])
    abreast = rows.groupby(["party", "instant"])
    other = abreast[["ahead", "right", "simulated"]].shift(-1)
    ahead, right = other["ahead"] - rows["ahead"], other["right"] - rows["right"]
    pairs = rows.assign(
        pair=abreast.cumcount() + 1,
        angle=np.degrees(np.arctan2(right.abs(), ahead)),
        distance=np.hypot(ahead, right),
    )[right.notna() & ((rows["simulated"] == 1) | (other["simulated"] == 1))]
    if pairs.empty:
        raise UnsupportedError(
            f"no group in {recording.source} walks at {min_speed:g} m/s with all members in view"
        )
    keys = [*SCENE_COLUMNS, "group", "size", "pair"]
    return pairs.groupby(keys, as_index=False)[["angle", "distance"]].mean()


def compute_mean_formation(formations: pd.DataFrame) -> pd.DataFrame:
    """Average formations over the groups of each size, as in Table 1 of Moussaïd et al. (2010).

    Args:
        formations: Any rows of `compute_formations`. Every group counts once.

    Returns:
        A row for each `size` and `pair`, with the number of `groups`, the mean `angle` in degrees,
        the mean `distance` in m, and their standard errors `angle_error` and `distance_error`,
        which are NaN for a single group.
    """
    if formations.empty:
        raise UnsupportedError("there is no walking group whose formation could be averaged")
    return _means(formations, ["size", "pair"], ["angle", "distance"])


def fit_group_sizes(groups: pd.DataFrame) -> GroupSizes:
    """Fit a zero-truncated Poisson law to the sizes of groups, by maximum likelihood.

    The law is P(n) = λⁿ / (n! (e^λ − 1)) for a group of n people (Moussaïd et al. 2010).

    Args:
        groups: Any rows of `compute_groups`.

    Returns:
        The fitted λ, with a χ² test of the fit.
    """
    size = groups["size"].to_numpy(dtype=int)
    if not (size > 1).any():
        raise UnsupportedError("nobody walks in a group, so there is no law of sizes to fit")
    mean = size.mean()
    rate = optimize.brentq(lambda rate: rate / -np.expm1(-rate) - mean, 1e-12, mean)
    sizes, observed = np.arange(1, size.max() + 1), np.bincount(size)[1:]
    expected = len(size) * stats.poisson.pmf(sizes, rate) / -np.expm1(-rate)
    chi_square, freedom = _chi_square(observed, expected)
    return GroupSizes(
        rate=float(rate),
        share_in_groups=float(size[size > 1].sum() / size.sum()),
        chi_square=chi_square,
        degrees_of_freedom=freedom,
        p_value=None if chi_square is None else float(stats.chi2.sf(chi_square, freedom)),
        table=pd.DataFrame({"size": sizes, "observed": observed, "expected": expected}),
    )


def fit_group_speeds(groups: pd.DataFrame, *, max_size: int = 4) -> GroupSpeeds:
    """Fit a line to the speed of groups against their size, by least squares.

    Args:
        groups: Any rows of `compute_groups`. Every group counts once.
        max_size: The size in people of the largest groups that are fitted.

    Returns:
        The line, with the slope's 95 % interval.
    """
    groups = groups[groups["speed"].notna() & (groups["size"] <= max_size)]
    if (groups["size"].value_counts() >= 2).sum() < 2:
        raise UnsupportedError(
            f"a slope of speed needs two sizes up to {max_size} with two walking groups each"
        )
    line = stats.linregress(groups["size"].to_numpy(), groups["speed"].to_numpy())
    slope, margin = float(line.slope), float(stats.t.ppf(0.975, len(groups) - 2) * line.stderr)
    table = _means(groups, ["size"], ["speed"])
    return GroupSpeeds(slope, slope - margin, slope + margin, float(line.intercept), table)


def _people(recording: Recording, rows: pd.DataFrame, labels: pd.DataFrame | None) -> pd.DataFrame:
    """Everybody's `segment, sample, id, group`."""
    if labels is None:
        labels = rows[[*_PERSON, "group"]] if "group" in rows else detect_groups(recording)
    if not {"id", "group"} <= set(labels):
        raise NecsError("labels must be a table with the columns id and group")
    keys = [name for name in _PERSON if name in labels]
    labels = labels[[*keys, "group"]].drop_duplicates()
    if (twice := labels.duplicated(keys)).any():
        person = labels.loc[twice, "id"].iloc[0]
        raise NecsError(f"person {person} is in two groups; give everybody one group a scene")
    if not labels["id"].isin(rows["id"].unique()).any():
        raise NecsError(f"the labels name nobody in {recording.source}; use the recording's ids")
    people = rows[_PERSON].drop_duplicates().merge(labels, on=keys, how="left")
    return people.assign(group=people["group"].fillna(-1).astype(labels["group"].dtype))


def _members(recording: Recording, labels: pd.DataFrame | None) -> pd.DataFrame:
    """The table of motion with `group`, `size`, and a `party` that numbers lone walkers too."""
    rows = motion(recording)
    people = _people(recording, rows, labels)
    alone = np.where(people["group"] == -1, np.arange(len(people)), -1)
    parties = people.groupby([*SCENE_COLUMNS, "group", alone])
    people = people.assign(party=parties.ngroup(), size=parties["id"].transform("size"))
    rows = rows[[*_PERSON, "instant", "simulated", "x", "y", "vx", "vy", "speed"]]
    rows = rows.merge(people, on=_PERSON)
    rows = rows[rows.groupby("party")["simulated"].transform("max") == 1]
    if rows.empty:
        raise UnsupportedError(f"nobody in {recording.source} is simulated")
    return rows


def _walking(rows: pd.DataFrame, min_speed: float) -> pd.DataFrame:
    """The rows at which a whole group is seen on the move, with its `heading` in radians."""
    if min_speed <= 0:
        raise NecsError("min_speed must be positive: a group that stands has no heading")
    together = rows.groupby(["party", "instant"])
    vx, vy = together["vx"].transform("mean"), together["vy"].transform("mean")
    whole = together["vx"].transform("count") == rows["size"]
    return rows.assign(heading=np.arctan2(vy, vx))[whole & (np.hypot(vx, vy) >= min_speed)]


def _means(table: pd.DataFrame, keys: list[str], values: list[str]) -> pd.DataFrame:
    classes = table.groupby(keys)
    columns = {"groups": classes.size()}
    for name in values:
        columns |= {name: classes[name].mean(), f"{name}_error": classes[name].sem()}
    return pd.DataFrame(columns).reset_index()


def _chi_square(observed: np.ndarray, expected: np.ndarray) -> tuple[float | None, int]:
    """Pearson's χ² and its degrees of freedom, with rare sizes pooled and the last class open."""
    total = observed.sum()
    starts, pooled = [0], 0.0
    for index, so_far in enumerate(expected.cumsum()):
        if min(so_far - pooled, total - so_far) >= _MIN_EXPECTED:
            starts.append(index + 1)
            pooled = so_far
    if len(starts) < 3:  # the total and λ each take a degree of freedom
        return None, 0
    seen = np.add.reduceat(np.append(observed, 0), starts)
    due = np.add.reduceat(np.append(expected, total - expected.sum()), starts)
    return float(((seen - due) ** 2 / due).sum()), len(starts) - 2
