import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from necs import Recording, Site
from necs.errors import NecsError, UnsupportedError
from necs.stats.groups import (
    compute_formations,
    compute_groups,
    compute_mean_formation,
    fit_group_sizes,
    fit_group_speeds,
)
from tests.builders import FIELD

TORUS = Site("torus", shapely.box(0, 0, 5, 5), periodic="xy")
# Population B's triple in Table 1, walking along x: the middle member hangs back.
ANGLES, DISTANCES = [107.9, 70.6], [0.55, 0.62]
V_SHAPE = np.cumsum([0, *(DISTANCES * np.exp(-1j * np.radians(ANGLES)))])


def party(number, places, speed=1.0, heading=0.0):
    """People who keep their `places`, given as complex numbers in the frame of their walk."""
    t = np.arange(0, 8, 0.5)
    tracks = []
    for member, place in enumerate(places):
        z = (place + speed * t) * np.exp(1j * heading) + 5j * number
        tracks.append(pd.DataFrame({"id": 10 * number + member, "t": t, "x": z.real, "y": z.imag}))
    return pd.concat(tracks, ignore_index=True).assign(group=number if len(places) > 1 else -1)


def street(sizes=(1, 1, 1, 2, 2, 3, 4)):
    """Groups abreast, at the speeds of population B."""
    parties = [party(k, 0.7j * np.arange(n), 1.24 - 0.08 * n) for k, n in enumerate(sizes)]
    return pd.concat(parties, ignore_index=True)


def record(table, site=FIELD):
    return Recording(table, site, "test")


def of_sizes(*counts):
    return pd.DataFrame({"size": np.repeat(np.arange(len(counts)) + 1, counts)})


def test_groups_come_from_labels_or_the_column_or_the_tracks():
    table = street()
    labels = pd.DataFrame({"id": [0, 10], "group": 7})
    for rows in (table, table.drop(columns="group")):
        assert sorted(compute_groups(record(rows))["size"]) == [1, 1, 1, 2, 2, 3, 4]
    assert sorted(compute_groups(record(table), labels=labels)["size"]) == [1] * 12 + [2]


def test_scenes_keep_their_groups_apart():
    table = pd.concat(
        street((2, 3)).assign(segment=a, sample=b) for a, b in [(0, 0), (0, 1), (4, 0)]
    )
    groups = compute_groups(record(table))
    assert groups["size"].tolist() == [2, 3] * 3
    assert groups["segment"].tolist() == [0, 0, 0, 0, 4, 4]


def test_context_people_are_members_but_are_not_described():
    table = street((1, 2, 3))
    recording = record(table.assign(simulated=(table["id"] == 20).astype(int)))
    assert compute_groups(recording)["size"].tolist() == [3]
    assert compute_formations(recording)["pair"].tolist() == [2]


def test_speed_falls_with_size_as_built():
    fit = fit_group_speeds(compute_groups(record(street())))
    assert (fit.slope, fit.intercept) == pytest.approx((-0.08, 1.24))
    assert fit.table["groups"].tolist() == [3, 2, 1, 1]


def test_the_slopes_interval_matches_the_closed_form():
    fit = fit_group_speeds(
        pd.DataFrame({"size": [1, 1, 2, 2, 9], "speed": [1.3, 1.1, 1.1, 0.9, 5]})
    )
    margin = 4.3027 * np.sqrt(0.02)
    assert (fit.ci_low, fit.ci_high) == pytest.approx((-0.2 - margin, -0.2 + margin), abs=1e-4)
    assert fit.table["speed_error"].tolist() == pytest.approx([0.1, 0.1])


def test_a_stop_does_not_count_towards_speed():
    table = party(0, [0, 0.7j]).assign(x=lambda rows: rows["x"].clip(upper=3))
    assert compute_groups(record(table))["speed"].tolist() == pytest.approx([1])


@given(st.floats(0, 6.3), st.permutations(V_SHAPE), st.sampled_from([FIELD, TORUS]))
def test_a_v_shape_gives_the_figures_of_table_1(heading, places, site):
    table = party(0, places, heading=heading).drop(index=[3, 20])
    table[["x", "y"]] = site.wrap(table[["x", "y"]].to_numpy())
    formation = compute_mean_formation(compute_formations(record(table, site)))
    assert formation["pair"].tolist() == [1, 2]
    assert np.allclose(formation[["angle", "distance"]].T, [ANGLES, DISTANCES])


def test_every_group_counts_once_in_the_mean_formation():
    table = pd.concat([party(0, [0, 0.6j]), party(1, [0, 1j]).query("t < 2")])
    row = compute_mean_formation(compute_formations(record(table))).iloc[0]
    assert row[["groups", "angle", "distance", "distance_error"]].tolist() == pytest.approx(
        [2, 90, 0.8, 0.2]
    )


def test_the_size_fit_agrees_with_scipy():
    groups = of_sizes(300, 140, 30, 9, 1)
    fit = fit_group_sizes(groups)

    def law(size, rate):
        return stats.poisson.pmf(size, rate) / stats.poisson.sf(0, rate)

    best = optimize.minimize_scalar(
        lambda r: -np.log(law(groups["size"], r)).sum(), bounds=(0.1, 3)
    )
    head = 480 * law([1, 2, 3], best.x)
    test = stats.chisquare([300, 140, 30, 10], [*head, 480 - head.sum()], ddof=1)
    assert (fit.rate, fit.chi_square, fit.p_value) == pytest.approx((best.x, *test), rel=1e-3)
    assert fit.share_in_groups == pytest.approx(411 / 711)


def test_the_size_test_keeps_its_level_and_rejects_a_crowd_of_couples():
    draws = np.random.default_rng(0).poisson(0.83, (300, 1000))
    fits = [fit_group_sizes(pd.DataFrame({"size": n[n > 0]})) for n in draws]
    assert np.mean([fit.rate for fit in fits]) == pytest.approx(0.83, abs=0.01)
    assert 0.02 < np.mean([fit.p_value < 0.05 for fit in fits]) < 0.09
    assert fit_group_sizes(of_sizes(100, 300, 20)).p_value < 1e-6


def test_what_cannot_be_measured_is_refused():
    alone = record(street((1, 1)))
    assert fit_group_sizes(of_sizes(8, 3)).p_value is None
    with pytest.raises(UnsupportedError, match="nobody walks in a group"):
        fit_group_sizes(compute_groups(alone))
    with pytest.raises(UnsupportedError, match="two sizes"):
        fit_group_speeds(compute_groups(alone))
    for recording in (alone, record(party(0, [0, 1j], speed=0))):
        with pytest.raises(UnsupportedError, match="no group"):
            compute_formations(recording)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"id": [0]}, "columns id and group"),
        ({"id": [0, 0], "group": [1, 2]}, "two groups"),
        ({"id": ["0", "1"], "group": 1}, "name nobody"),
    ],
)
def test_bad_labels_are_explained(labels, message):
    with pytest.raises(NecsError, match=message):
        compute_groups(record(street()), labels=pd.DataFrame(labels))
