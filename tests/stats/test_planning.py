import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import necs
from necs import stats
from tests.builders import ROOM, walkers

HALL = necs.Site("hall", shapely.box(0, 0, 20, 4))
DOOR = {"door": "LINESTRING (10 -1, 10 5)"}


def track(x, y=1.0, person=0, start=0.0):
    return pd.DataFrame({"id": person, "t": start + np.arange(len(x)), "x": x, "y": y})


def crowd(*tracks, site=HALL):
    return necs.Recording(pd.concat(tracks), site, "test")


def test_people_in_file_have_the_flow_of_their_headway():
    file = crowd(*(track(0.25 + 1.5 * np.arange(12), person=i, start=2 * i) for i in range(9)))
    assert stats.compute_crossings(file, DOOR)["t"].tolist() == [6.5 + 2 * i for i in range(9)]
    door, idle = stats.compute_line_flows(file, DOOR | {"z": "LINESTRING (9 2, 9 4)"}).itertuples()
    assert (door.rightwards, door.leftwards, door.width) == (9, 0, 4)
    assert (door.flow, door.specific_flow, door.peak_flow) == (0.5, 0.125, 0.5)
    assert (idle.people, np.isnan(idle.flow)) == (0, True)


@pytest.mark.parametrize(
    ("x", "directions"),
    [
        ([9, 10.1, 9.9, 10.2, 9.8, 11], [1]),
        ([9, 10.1, 9.9, 9], []),
        ([9, 11, 9], [1, -1]),
        ([11, 10, 10, 9], [-1]),
    ],
    ids=["jostled", "turned back", "there and back", "standing on it"],
)
def test_a_passage_counts_once(x, directions):
    assert stats.compute_crossings(crowd(track(x)), DOOR)["direction"].tolist() == directions


@given(seed=st.integers(0, 2**16))
def test_passages_of_a_ring_add_up_to_who_got_in(seed):
    points = np.random.default_rng(seed).uniform(0, 10, (20, 2))
    ring = shapely.box(3, 3, 7, 7, ccw=False)
    found = stats.compute_crossings(crowd(track(*points.T)), {"a": ring.boundary})
    first, last = shapely.contains_xy(ring, points[[0, -1]]).astype(int)
    assert found["direction"].sum() == last - first


def test_a_periodic_seam_crosses_no_line():
    loop = necs.Site("loop", HALL.walkable, periodic="x")
    laps = crowd(track((0.5 + 2 * np.arange(25)) % 20), site=loop)
    assert stats.compute_crossings(laps, DOOR)["t"].tolist() == [4.75, 14.75]
    assert stats.compute_journeys(laps)["distance"].item() == pytest.approx(48)
    with pytest.raises(necs.NecsError, match="must be one such as LINESTRING"):
        stats.compute_crossings(laps, {"a": "POINT (1 1)"})


def test_flows_and_densities_match_pedpy():
    import pedpy

    recording = necs.Recording(walkers(40, duration=40), ROOM, "test")
    tracks, floor = necs.to_pedpy(recording)
    line = pedpy.MeasurementLine([(13, 0), (13, 10)])
    _, theirs = pedpy.compute_n_t(traj_data=tracks, measurement_line=line)
    ours = stats.compute_crossings(recording, {"a": line.line}).merge(theirs, on="id")
    assert len(ours) == len(theirs) == 40
    assert np.ceil(2 * ours["t"]).tolist() == ours["frame"].tolist()
    flow = stats.compute_line_flows(recording, {"a": line.line})["flow"].item()
    assert flow == pytest.approx(39 * 2 / np.ptp(theirs["frame"]), rel=0.02)

    cells = stats.compute_density_map(recording, cell=2).set_index(["x", "y"])["density"]
    for x, y in [(13, 1), (5, 9), (15, 5)]:
        area = pedpy.MeasurementArea(shapely.box(x - 1, y - 1, x + 1, y + 1))
        classic = pedpy.compute_classic_density(traj_data=tracks, measurement_area=area)
        assert cells[x, y] == pytest.approx(classic["density"].mean())

    voronoi = pedpy.compute_individual_voronoi_polygons(traj_data=tracks, walkable_area=floor)
    ours = stats.compute_service_levels(recording).eval("frame = 2 * t").astype({"frame": int})
    both = ours.merge(voronoi, on=["id", "frame"])
    assert len(both) == len(recording.table)
    assert both["density_x"].to_numpy() == pytest.approx(both["density_y"].to_numpy())


@pytest.mark.parametrize(
    ("spacing", "walkway", "queue"), [(2, "A", "A"), (1, "D", "B"), (0.5, "F", "E")]
)
def test_a_lattice_has_the_level_of_its_space(spacing, walkway, queue):
    room = necs.Site("room", shapely.box(0, 0, 4, 4))
    spots = (np.indices((int(4 / spacing),) * 2).reshape(2, -1).T + 0.5) * spacing
    lattice = crowd(*(track([x, x], y, i) for i, (x, y) in enumerate(spots)), site=room)
    for scale, letter in (("walkway", walkway), ("queue", queue)):
        assert set(stats.compute_service_levels(lattice, scale=scale)["level"]) == {letter}
    density = stats.compute_density_map(lattice, cell=2)["density"]
    assert density.tolist() == pytest.approx([1 / spacing**2] * 4)


@pytest.mark.parametrize(("square_feet", "letter"), [(35.01, "A"), (34.95, "B")])
def test_level_a_begins_at_fruins_35_square_feet(square_feet, letter):
    room = necs.Site("room", shapely.box(0, 0, 2, square_feet * 0.3048**2 / 2))
    alone = crowd(track([1, 1], 0.8), site=room)
    assert set(stats.compute_service_levels(alone)["level"]) == {letter}


def test_a_delay_is_counted_against_the_way_round_an_obstacle():
    detour = track([17, 14, 11, 11, 8, 5, 3], [5, 8, 8, 8, 8, 8, 5], start=1)
    rows = stats.compute_journeys(crowd(detour, track([1] * 9, 5, 1), site=ROOM), free_speed=2)
    shortest = 2 + 2 * np.hypot(6, 1)
    assert rows["route"].tolist() == ["floor → exit 1", "exit 1 → exit 1"]
    assert rows["whole"].tolist() == [True, False]
    assert rows["distance"][0] == pytest.approx(shortest, rel=0.02)
    assert rows["delay"].tolist() == pytest.approx([6 - shortest / 2, 8], abs=0.15)
