import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import optimize

from karamouzas import outdoor_scenes, pooled_counts
from necs import Recording, Site
from necs.errors import NecsError, UnsupportedError
from necs.stats.pairs import compute_pair_counts, compute_pair_distribution, fit_power_law
from tests.builders import FIELD

TORUS = Site("torus", shapely.box(0, 0, 12, 12), periodic="xy")


def strangers(people=40, frames=400, seed=0):
    """People on TORUS who wander without regard for each other."""
    random = np.random.default_rng(seed)
    heading = random.normal(0, 0.5, (frames, people)).cumsum(0) + random.uniform(0, 7, people)
    stride = 0.4 * random.uniform(0.5, 1.5, people) * np.exp(1j * heading)
    z = (stride.cumsum(0) + random.uniform(0, 12, (people, 2)) @ [1, 1j]).ravel()
    frame, person = np.divmod(np.arange(len(z)), people)
    return pd.DataFrame({"id": person, "t": 0.4 * frame, "x": z.real % 12, "y": z.imag % 12})


def head_on(interval=0.5):
    """Two people who close in at 2.5 m/s, from 7.53 m apart, for 2 s."""
    t = np.arange(0, 2.001, interval)
    return pd.concat(
        pd.DataFrame({"id": person, "t": t, "x": side * (3.765 - 1.25 * t), "y": 0.0})
        for person, side in enumerate([-1, 1])
    )


def count(table, site=FIELD, **options):
    return compute_pair_counts(Recording(table, site, "test"), **options)


def seen(counts, variable):
    rows = counts[(counts["variable"] == variable) & (counts["observed"] > 0)]
    return rows["low"].repeat(rows["observed"].astype(int)).tolist()


def test_the_overflow_bin_holds_all_that_lies_beyond_the_others():
    table = head_on().assign(x=lambda rows: 3.1 * rows["x"], t=lambda rows: 4 * rows["t"])
    plain, whole = (count(table, overflow=overflow) for overflow in (False, True))
    pd.testing.assert_frame_equal(whole[whole["low"] < 8].reset_index(drop=True), plain)
    # 19.5, 15.6, 11.7 and 7.8 m apart, and 9.9, 7.9, 5.9 and 3.9 s from touching.
    assert seen(whole, "distance") == [7.8, 8, 8, 8]
    assert seen(whole, "time_to_collision") == [3.9, 5.9, 7.9, 8]
    pd.testing.assert_frame_equal(*map(compute_pair_distribution, (whole, plain)))


TAU = np.arange(0.45, 2.4, 0.1)


def counts_with(energy):
    bins = {"low": (TAU - 0.05).round(9), "high": (TAU + 0.05).round(9)}
    pairs = {"observed": 1e6 * np.exp(-energy), "expected": 1e6}
    return pd.DataFrame({"variable": "time_to_collision"} | bins | pairs)


@pytest.fixture(scope="module")
def ignoring():
    return count(strangers(), TORUS, bin_width=0.4)


@pytest.mark.parametrize("variable", ["distance", "time_to_collision"])
def test_g_is_one_for_people_who_ignore_each_other(ignoring, variable):
    table = compute_pair_distribution(ignoring, variable=variable, by_approach=True)
    table = table[table["expected"] > 50]
    assert table["approach"].nunique() >= 2
    assert (abs(table["g"] - 1) < 5 / np.sqrt(table["expected"])).all()
    # From crowd to crowd, this ratio has a standard deviation of 0.02.
    assert table["observed"].sum() == pytest.approx(table["expected"].sum(), rel=0.07)


def test_people_who_ignore_each_other_have_no_exponent(ignoring):
    with pytest.raises(UnsupportedError, match="no avoidance"):
        fit_power_law(ignoring)


def test_expected_distances_are_those_of_an_ideal_gas(ignoring):
    table = compute_pair_distribution(ignoring, variable="distance").query("1 < high <= 6")
    ring = np.pi * (table["high"] ** 2 - table["low"] ** 2)
    assert np.allclose(table["expected"], 399 * 40 * 39 / 2 * ring / 144, rtol=0.05)


def test_nobody_is_scrambled_into_their_own_neighbour():
    table = head_on().assign(x=lambda rows: 3.05 * rows["id"])
    distribution = compute_pair_distribution(count(table), variable="distance")
    assert distribution[["low", "g"]].to_numpy().tolist() == [[3.0, 1.0]]


@pytest.mark.parametrize("site", [FIELD, Site("ring", shapely.box(0, -1, 20, 1), periodic="x")])
def test_a_head_on_pair_is_binned_as_by_hand(site):
    table = head_on()
    table[["x", "y"]] = site.wrap(table[["x", "y"]].to_numpy())
    counts = count(table, site)
    assert seen(counts, "distance") == [2.5, 3.7, 5.0, 6.2]
    assert seen(counts, "time_to_collision") == [0.9, 1.4, 1.9, 2.4]
    assert set(counts.query("observed > 0")["approach"]) == {"v > 2"}


def test_people_who_part_or_pass_have_no_time_to_collision():
    parting = count(head_on().assign(t=lambda rows: -rows["t"]))
    passing = head_on().assign(y=lambda rows: 0.21 * rows["id"])
    assert set(parting.query("observed > 0")["approach"]) == {"v ≤ 0"}
    assert seen(parting, "time_to_collision") == seen(count(passing), "time_to_collision") == []
    assert len(seen(count(passing, radius=0.11), "time_to_collision")) == 4


def test_smoothing_removes_jitter_and_keeps_a_steady_walk():
    steady = head_on(0.1)
    shaky = steady.assign(y=0.05 * steady["id"] * np.sin(5 * np.pi * steady["t"]))
    truth = seen(count(steady, cutoff=None), "time_to_collision")
    assert len(truth) == 20
    assert seen(count(shaky), "time_to_collision") == truth
    assert seen(count(shaky, cutoff=None), "time_to_collision") == []


def test_pairs_of_context_people_are_not_counted():
    table = strangers(5, 11).assign(x=lambda rows: rows["x"] / 4, y=lambda rows: rows["y"] / 4)
    counts = count(table.assign(simulated=(table["id"] == 2).astype(int)))
    totals = counts.query("variable == 'distance'")[["observed", "expected"]].sum()
    assert totals.tolist() == pytest.approx([4 * 10, 4 * 10])


def test_scenes_are_scrambled_apart_and_counts_add():
    one = strangers(10, 30)
    scenes = [one.assign(segment=0, sample=0), one.assign(segment=1, sample=0)]
    scenes.append(one.assign(segment=1, sample=1, x=one["x"] + 50))
    totals = count(pd.concat(scenes)).groupby("segment")[["observed", "expected"]].sum()
    assert totals["observed"].tolist() == [count(one)["observed"].sum() * k for k in (1, 2)]
    assert totals["expected"][1] == pytest.approx(2 * totals["expected"][0], rel=0.05)


def test_the_seed_fixes_the_scrambling():
    first, again, other = (count(strangers(10, 30), seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("exponent", [1.0, 2.0, 3.0])
def test_an_exact_law_is_recovered_despite_outliers(exponent):
    energy = 0.7 * TAU**-exponent
    energy[[3, 18]] *= [3, 0.1]
    law = fit_power_law(counts_with(energy))
    assert (law.exponent, law.strength, law.bins) == pytest.approx((exponent, 0.7, 20))


def test_the_fit_minimises_the_bisquare_loss():
    y = -2 * np.log(TAU) + 0.1 * np.random.default_rng(0).standard_t(2, len(TAU))
    law = fit_power_law(counts_with(np.exp(y)))
    ours = [-law.exponent, np.log(law.strength)]
    limit = 4.685 * np.median(abs(y - np.polyval(ours, np.log(TAU)))) / 0.6745

    def loss(line):
        u = (y - np.polyval(line, np.log(TAU))) / limit
        return -((1 - u**2).clip(min=0) ** 3).sum()

    assert optimize.minimize(loss, [-2, 0]).x == pytest.approx(ours, abs=1e-4)


def test_the_interval_covers_the_truth_as_often_as_it_says():
    noise = np.random.default_rng(0).lognormal(0, 0.2, (200, len(TAU)))
    laws = [fit_power_law(counts_with(factor / TAU**2)) for factor in noise]
    assert 0.9 <= np.mean([law.ci_low < 2 < law.ci_high for law in laws]) <= 0.99


def test_what_cannot_be_measured_is_refused(ignoring):
    with pytest.raises(UnsupportedError, match="somebody else in view"):
        count(head_on().query("id == 0"))
    with pytest.raises(UnsupportedError, match="only 6 of 20 bins"):
        fit_power_law(counts_with(np.where(TAU < 1, 2.0, -0.01)))
    with pytest.raises(NecsError, match="different bins"):
        fit_power_law(pd.concat([ignoring, count(head_on())]))
    with pytest.raises(NecsError, match="must be positive"):
        count(head_on(), radius=0)


@pytest.mark.slow
def test_the_outdoor_scenes_follow_the_inverse_square(recordings):
    counts = pooled_counts(outdoor_scenes(recordings / "eth-ucy"), scrambles=200)
    assert fit_power_law(counts).exponent == pytest.approx(2, abs=0.3)
