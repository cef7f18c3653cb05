from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import necs
from necs.errors import UnsupportedError
from necs.stats.modes import compute_modes
from tests.builders import FIELD, ROOM, walkers

SIDE, PEOPLE, SAMPLES = 8, 64, 160
LATTICE = 0.6 * np.indices((SIDE, SIDE)).reshape(2, -1).T


def table_of(shift):
    sample, person = np.indices(shift.shape[:2]).reshape(2, -1)
    x, y = (LATTICE + shift).reshape(-1, 2).T
    return pd.DataFrame({"id": person + 100, "t": 5 + 0.1 * sample, "x": x, "y": y})


def modes_of(shift, site=FIELD, **options):
    table = shift if isinstance(shift, pd.DataFrame) else table_of(shift)
    return compute_modes(necs.Recording(table, site, "lattice"), **{"slope_modes": 20} | options)


def jitter(seed=0, samples=SAMPLES):
    return np.random.default_rng(seed).normal(0, 0.02, (samples, PEOPLE, 2))


def built(values, first=None, seed=0):
    """Displacements with exactly these eigenvalues `[2, PEOPLE]` and first mode `[PEOPLE, 2]`."""
    random = np.random.default_rng(seed)
    shapes, times = (
        random.normal(size=(2, PEOPLE, PEOPLE)),
        random.normal(size=(2, SAMPLES, PEOPLE)),
    )
    if first is not None:
        shapes[:, :, 0] = first.T
    times = np.linalg.qr(times - times.mean(1, keepdims=True)).Q * np.sqrt(SAMPLES)
    return np.einsum("asm,am,anm->sna", times, np.sqrt(values), np.linalg.qr(shapes).Q)


def falling(x=-1.0, y=-2.0):
    return 0.1 * np.arange(1, PEOPLE + 1) ** np.array([[x], [y]])


def assert_same(one, other):
    for name in (field.name for field in fields(one) if field.name != "vectors"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name))


@settings(max_examples=5)
@given(st.floats(-2.5, -0.5), st.floats(-2.5, -0.5), st.integers(0, 100))
def test_known_spectra_and_slopes(x, y, seed):
    result = modes_of(built(falling(x, y), seed=seed), rattler_threshold=None)
    spectrum = result.spectrum.pivot(index="axis", columns="mode", values="eigenvalue")
    np.testing.assert_allclose(spectrum, falling(x, y))
    np.testing.assert_allclose(result.summary["slope"], [x, y])


def test_the_random_level_is_the_edge_of_marchenko_and_pastur():
    result = modes_of(jitter(), rattler_threshold=None)
    edge = 0.02**2 * (1 + np.sqrt(PEOPLE / SAMPLES)) ** 2
    np.testing.assert_allclose(result.summary[["random_level", "shifted_level"]], edge, rtol=0.1)
    np.testing.assert_allclose(result.spectrum["random"], result.spectrum["eigenvalue"], rtol=0.25)
    assert not result.summary[["above_random", "above_shifted"]].any(axis=None)


def test_planted_modes_are_counted():
    values = np.full((2, PEOPLE), 1e-3)
    values[0, :3] = values[1, :1] = 0.02
    summary = modes_of(built(values), rattler_threshold=None).summary
    assert summary["above_random"].tolist() == summary["above_shifted"].tolist() == [3, 1]


def test_slow_independent_motion_beats_only_the_gaussian_level():
    summary = modes_of(lfilter([1], [1, -0.7], jitter(), axis=0)).summary
    assert summary["above_random"].min() >= 3
    assert summary["above_shifted"].max() <= 1  # chance gives one, once in twenty
    np.testing.assert_allclose(summary["independent_samples"], SAMPLES * 0.51 / 1.49, rtol=0.15)


@pytest.mark.parametrize("movers", [1, 16, 64])
def test_participation_is_the_share_who_move(movers):
    first = np.outer(np.arange(PEOPLE) < movers, [1, 1])
    result = modes_of(built(falling(), first), rattler_threshold=None)
    assert result.shapes["participation"][0] == pytest.approx(movers / PEOPLE)
    vector = result.vectors.query("mode == 1").set_index("id").loc[np.arange(PEOPLE) + 100]
    np.testing.assert_allclose(vector[["ex", "ey"]].abs(), first / np.sqrt(movers), atol=1e-9)


def test_rattlers_are_found_and_the_second_pass_is_without_them():
    shift = built(falling(), np.ones((PEOPLE, 2))) + jitter()
    shift[:, [9, 40]] += 25 * jitter(1)[:, :2]
    result = modes_of(shift, modes=2)
    assert result.people.query("rattler")["id"].tolist() == [109, 140]
    assert result.summary[["people", "rattlers"]].to_numpy().tolist() == [[62, 2]] * 2
    others = np.delete(shift[..., 0], [9, 40], axis=1)
    exact = np.linalg.eigvalsh(np.cov(others.T, bias=True))[::-1]
    np.testing.assert_allclose(result.spectrum.query("axis == 'x'")["eigenvalue"], exact)
    assert result.shapes["participation"][0] > 0.9
    assert modes_of(shift, rattler_threshold=None).shapes["participation"][0] < 0.1


def test_a_soft_spot_moves_more_than_the_rest_but_less_than_a_rattler():
    spot, first = [26, 27, 28, 35, 36], np.ones((PEOPLE, 2))
    first[spot] = 3  # √(59/5) = 3.4 standard deviations above the mean
    shift = built(falling(), first)
    people = modes_of(shift, modes=1).people
    assert (people.query("soft")["id"] - 100).tolist() == spot
    assert not people["rattler"].any()
    assert not modes_of(shift, modes=1, soft_threshold=3.5).people["soft"].any()
    np.testing.assert_allclose(people[["x", "y"]], LATTICE, atol=1e-9)
    np.testing.assert_allclose(people["displacement"] ** 2, shift.var(0).sum(1))


def test_polarisation_correlation_of_a_wave():
    # The direction turns once along x, so two people correlate as the cosine of their offset.
    angle = 2 * np.pi * LATTICE[:, 0] / (0.6 * SIDE)
    first = np.column_stack([np.cos(angle), np.sin(angle)])
    result = modes_of(built(falling(), first), rattler_threshold=None, bin_width=0.071)
    offset = (LATTICE[:, None] - LATTICE)[np.triu_indices(PEOPLE, 1)]
    cosine = pd.Series(np.cos(2 * np.pi * offset[:, 0] / (0.6 * SIDE)))
    exact = cosine.groupby((np.hypot(*offset.T) // 0.071 + 0.5) * 0.071).agg(["mean", "size"])
    curve = result.correlation.query("mode == 1")[["distance", "correlation", "pairs"]]
    np.testing.assert_allclose(curve, exact.reset_index(), atol=1e-9)
    # The shell at √10 spacings is the first to cancel: cos 45° + cos 135°.
    assert result.shapes["correlation_length"][0] == pytest.approx(0.6 * np.sqrt(10))
    assert result.shapes["polarisation"][0] == pytest.approx(0, abs=1e-9)
    assert result.shapes["alignment_length"][0] == pytest.approx(0.6 * np.sqrt(10))
    assert result.shapes["correlation_length"][1:].median() < 0.9


def test_one_close_pair_does_not_decide_the_correlation_length():
    first = np.where(LATTICE[:, :1] < 2, 1, -1) * [1, 1]
    shift = built(falling(), first)
    shift[:, -1] -= LATTICE[-1] - 0.1  # now beside the first person, and moving against them
    result = modes_of(shift, rattler_threshold=None)
    assert result.correlation["correlation"][0] == pytest.approx(-1)
    assert result.shapes["correlation_length"][0] > 2


def test_a_rigid_translation_is_polarised_and_has_no_correlation_length():
    shapes = modes_of(built(falling(), np.ones((PEOPLE, 2))), rattler_threshold=None).shapes
    assert shapes["polarisation"][0] == pytest.approx(1)
    assert np.isnan(shapes["correlation_length"][0])
    assert shapes["alignment_length"][0] > 0.6 * SIDE  # from corner to corner
    assert shapes["alignment_length"][1:].median() < 0.9


def test_transient_and_interval_choose_the_samples():
    shift = 50 * jitter(1, 30 + 3 * SAMPLES)
    shift[30::3] = jitter()
    assert_same(modes_of(shift, transient=3, interval=0.3), modes_of(jitter()))


def test_scenes_stay_apart_and_context_and_visitors_are_left_out():
    table = table_of(jitter()).assign(segment=4, sample=1, simulated=1)
    context = table.assign(id=table["id"] + 100, simulated=0)
    visitor = table.query("id == 100 and t < 9").assign(id=1)
    other = table_of(2 * jitter(1)).assign(segment=4, sample=0, simulated=1)
    both = modes_of(pd.concat([table, context, visitor, other]))
    parts = (getattr(both, field.name).query("sample == 1") for field in fields(both))
    assert_same(type(both)(*(part.reset_index(drop=True) for part in parts)), modes_of(table))
    level = both.summary.groupby("sample")["random_level"].mean()
    assert level[0] / level[1] == pytest.approx(4, rel=0.15)


def test_people_on_a_periodic_seam_stay_in_place():
    torus = necs.Site("torus", shapely.box(0, 0, 4.8, 4.8), periodic="xy")
    table = table_of(jitter())
    table[["x", "y"]] = torus.wrap(table[["x", "y"]].to_numpy())
    result = modes_of(table, torus, rattler_threshold=None, bin_width=0.7)
    pd.testing.assert_frame_equal(
        result.spectrum, modes_of(jitter(), rattler_threshold=None).spectrum
    )
    assert result.correlation["pairs"][0] == 2 * PEOPLE


def drift(metres):
    return jitter() + np.linspace(0, metres, SAMPLES)[:, None, None] * [1, 0]


@pytest.mark.parametrize(
    ("shift", "options", "reason"),
    [
        (walkers(), {"site": ROOM}, "come and go"),
        (drift(15), {}, "people walk"),
        (drift(1.2), {}, "independent"),
        (jitter(samples=39), {}, "40 samples, and there are 64 and 39"),
        (jitter(), {"slope_modes": 70}, "need 70 people"),
        (jitter(), {"transient": 20}, "nothing is left"),
        (jitter() * [1, 0], {}, "only 0 of 20 modes"),
        (table_of(jitter()).assign(simulated=0), {}, "context"),
    ],
)
def test_what_the_data_cannot_show_is_refused(shift, options, reason):
    with pytest.raises(UnsupportedError, match=reason):
        modes_of(shift, **options)


@pytest.mark.parametrize(
    ("option", "value"), [("interval", 0.25), ("interval", 0.01), ("modes", 0), ("transient", -1)]
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(necs.NecsError, match=f"{option}={value}"):
        modes_of(jitter(), **{option: value})
