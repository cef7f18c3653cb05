import numpy as np
import pandas as pd
import pytest
import shapely

import necs
from necs.stats import compute_companion_distances, compute_passes
from tests.builders import FIELD


def crowd(*people, site=FIELD, step=0.5, frames=21):
    """People at constant velocity, each given as x, y, vx, vy and any further columns."""
    t = step * np.arange(frames)
    tracks = [
        pd.DataFrame({"id": number, "t": t, "x": x + vx * t, "y": y + vy * t, **dict(*more)})
        for number, (x, y, vx, vy, *more) in enumerate(people)
    ]
    return necs.Recording(pd.concat(tracks), site, "straight lines")


def without(recording, rows):
    return necs.Recording(recording.table.query(f"not ({rows})"), recording.site, "part")


@pytest.mark.parametrize("seed", range(5))
def test_passes_of_straight_walkers_follow_the_closed_form(seed):
    random = np.random.default_rng(seed)
    start, velocity = random.uniform(-6, 6, (40, 2)), random.normal(0, 1, (40, 2))
    one, other = np.triu_indices(40, 1)
    (x, y), (vx, vy) = (start[one] - start[other]).T, (velocity[one] - velocity[other]).T
    speed = np.hypot(vx, vy)
    time, miss = -(x * vx + y * vy) / speed**2, np.abs(x * vy - y * vx) / speed
    counts = (miss < 1.5) & (speed >= 0.6) & (time > 0.5) & (time < 9.5)
    expected = np.column_stack([one, other, time, miss, speed])[counts]
    found = compute_passes(crowd(*np.hstack([start, velocity]))).sort_values(["id", "other"])
    assert len(expected) > 20
    assert found.drop(columns=["segment", "sample"]).to_numpy() == pytest.approx(expected, abs=1e-7)


def test_a_pass_between_rows_that_are_far_apart_is_found():
    passes = compute_passes(crowd((-9, 0, 2, 0), (9, 0.2, -2, 0), step=2, frames=6))
    assert passes[["t", "distance"]].to_numpy().tolist() == [pytest.approx([4.5, 0.2])]


def test_a_pass_beside_a_gap_or_between_context_does_not_count():
    def pair(first, second):
        return crowd((-5.2, 0, 1, 0, {"simulated": first}), (5.2, 1, -1, 0, {"simulated": second}))

    assert len(compute_passes(pair(1, 0))) == 1
    assert compute_passes(pair(0, 0)).empty
    assert compute_passes(without(pair(1, 1), "id == 0 and t == 6")).empty


def test_people_pass_across_a_periodic_seam():
    torus = necs.Site("torus", shapely.box(0, 0, 20, 20), periodic="xy")
    passes = compute_passes(crowd((5, 0.1, 1, 0), (15.2, 19.7, -1, 0), site=torus))
    assert passes["distance"].tolist() == pytest.approx([0.4])


def test_companions_are_chosen_in_the_recording_and_followed_in_the_simulation():
    # The third person is within 1.5 m of the first for 18 of 21 rows, which is under 90 %.
    recorded = crowd((0, 0, 1, 0), (0, 0.8, 1, 0), (0, -1.33, 1, -0.0195))
    simulated = crowd((0, 0, 1, 0), (0, 0.8, 1, 0.2), (0, -0.5, 1, 0))
    rows = compute_companion_distances(simulated, recorded)
    assert rows[["id", "other"]].drop_duplicates().to_numpy().tolist() == [[0, 1]]
    assert rows["recorded"].tolist() == pytest.approx([0.8] * 21)
    assert rows["simulated"].tolist() == pytest.approx(0.8 + 0.1 * np.arange(21))


@pytest.mark.parametrize(("frames", "found"), [(14, 0), (15, 15)])
def test_companions_need_six_seconds_in_view_together(frames, found):
    recorded = crowd((0, 0, 1, 0), (0, 0.8, 1, 0), step=0.4, frames=30)
    early = without(recorded, f"id == 1 and t > {0.4 * frames - 0.2}")
    assert len(compute_companion_distances(early, recorded)) == found


def test_people_who_never_meet_give_empty_tables():
    table = crowd((0, 0, 1, 0), (0, 9, 1, 0)).table.assign(id=lambda x: "p" + x["id"].astype(str))
    lone_row = table[:1].assign(segment=1, t=99)
    apart = necs.Recording(pd.concat([table.assign(segment=0), lone_row]), FIELD, "apart")
    assert compute_passes(apart).empty
    assert compute_companion_distances(apart, apart).empty
