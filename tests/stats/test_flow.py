import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from necs import Recording, Site
from necs.errors import NecsError, UnsupportedError
from necs.stats.flow import (
    compute_edie_diagram,
    compute_flow_cells,
    compute_flow_counts,
    compute_weidmann_speed,
)

RING = Site("ring", shapely.box(0, 0, 6, 1), periodic="x")
SQUARE = Site("square", shapely.box(0, 0, 4, 4))


def lattice(speed=1.25, interval=0.8, duration=8.0):
    """Four people a square metre who go round RING."""
    person, t = np.meshgrid(np.arange(24), np.arange(0, duration + 1e-6, interval))
    person, t = person.ravel(), t.ravel()
    x, y = (0.1 + 0.5 * (person // 2) + speed * t) % 6, 0.25 + 0.5 * (person % 2)
    return pd.DataFrame({"id": person, "t": 100 + t, "x": x, "y": y})


def walk(points, site=SQUARE):
    x, y = np.transpose(points)
    table = pd.DataFrame({"id": 0, "t": np.linspace(0, 4, len(x)), "x": x, "y": y})
    return Recording(table, site, "walk")


@pytest.mark.parametrize(("speed", "interval"), [(1.25, 0.8), (-0.7, 0.1), (1.0, 2.0), (0, 1.0)])
def test_a_moving_lattice_fills_every_cell_alike(speed, interval):
    cells = compute_flow_cells(Recording(lattice(speed, interval), RING, "lattice"))
    assert len(cells) == 24 * 2
    assert set(cells["t"]) == {102, 106}
    assert np.allclose(cells[["density", "speed", "flow"]], [4, abs(speed), 4 * abs(speed)])


def test_cells_need_not_divide_the_period():
    cells = compute_flow_cells(Recording(lattice(), RING, "lattice"), size=1.1)
    assert sorted(set(cells["area"].round(6))) == [0.5, 1.1]
    assert np.allclose(cells["density"], 4)


@given(st.integers(0, 1000))
def test_distances_agree_with_shapely(seed):
    points = np.random.default_rng(seed).uniform(-1, 5, (6, 2))
    points[0] = (2.1, 1.9)
    cells = compute_flow_cells(walk(points))
    path, x, y = shapely.LineString(points), cells["x"], cells["y"]
    inside = shapely.intersection(path, shapely.box(x - 0.25, y - 0.25, x + 0.25, y + 0.25).values)
    assert np.allclose(cells["distance"], shapely.length(inside))
    assert cells["distance"].sum() == pytest.approx(path.intersection(SQUARE.walkable).length)


def test_jostling_is_no_net_motion():
    jostled = walk([(0.1, 0.1), (0.4, 0.1), (0.1, 0.1), (0.4, 0.1), (0.2, 0.1)]).table
    other = walk(np.linspace((0.4, 0.4), (0.1, 0.4), 5)).table.assign(id=1)
    both = Recording(pd.concat([jostled, other]), SQUARE, "jam")
    distances = [compute_flow_counts(both, net=net)["distance"].sum() for net in (False, True)]
    assert distances == pytest.approx([1.1 + 0.3, 0.1 + 0.3])


def test_area_is_clipped_to_the_site_and_slivers_are_dropped():
    site = Site("notched", SQUARE.walkable - shapely.box(1, 0.25, 2, 1) - shapely.box(3, 0.1, 4, 1))
    cells = compute_flow_cells(walk([(0, 0.05), (4, 0.05)], site))
    assert cells["area"].tolist() == pytest.approx([0.25, 0.25, 0.125, 0.125, 0.25, 0.25])
    assert cells["density"].tolist() == pytest.approx([0.5, 0.5, 1, 1, 0.5, 0.5])


def test_context_people_add_density_but_not_speed():
    standing = lattice(0).assign(id=lambda rows: rows["id"] + 100, simulated=0)
    recording = Recording(pd.concat([lattice().assign(simulated=1), standing]), RING, "both")
    assert np.allclose(compute_flow_cells(recording)[["density", "speed"]], [8, 1.25])


def test_an_unfinished_interval_is_left_out():
    cells = compute_flow_cells(Recording(lattice(duration=7.2), RING, "lattice"))
    assert set(cells["t"]) == {102}


def test_the_diagram_pools_segments_and_keeps_scenes_apart():
    scenes = [
        lattice(1.0).assign(segment=0, sample=0),
        lattice(0.5).assign(segment=0, sample=1),
        lattice(1.25).query("id % 4 < 2").assign(segment=1, sample=0),
    ]
    counts = compute_flow_counts(Recording(pd.concat(scenes), RING, "scenes"))
    diagram = compute_edie_diagram(counts)
    columns = ["low", "cells", "density", "speed", "flow"]
    assert np.allclose(diagram[columns], [[2, 48, 2, 1.25, 2.5], [4, 96, 4, 0.75, 3]])
    twice = compute_edie_diagram(pd.concat([counts.query("segment == 1")] * 2))
    assert np.allclose(twice[columns], [[2, 96, 2, 1.25, 2.5]])


def test_weidmanns_curve_has_his_capacity():
    density = np.linspace(0, 6, 601)
    speed = compute_weidmann_speed(density)
    assert (speed[0], speed[540], speed[-1]) == pytest.approx((1.34, 0, 0))
    assert (density * speed).max() == pytest.approx(1.225, abs=0.001)
    assert density[(density * speed).argmax()] == pytest.approx(1.75, abs=0.01)


def test_what_cannot_be_measured_is_refused():
    with pytest.raises(UnsupportedError, match="lasts 4 s"):
        compute_flow_cells(Recording(lattice(duration=3.2), RING, "brief"))
    with pytest.raises(UnsupportedError, match="on the site"):
        compute_flow_cells(walk([(10, 10), (12, 12)]))
    with pytest.raises(UnsupportedError, match="holds 10 cells"):
        compute_edie_diagram(compute_flow_counts(walk([(0, 0.2), (1, 0.2)])))
    with pytest.raises(NecsError, match="must be positive"):
        compute_flow_cells(walk([(0, 0), (1, 1)]), size=0)
    with pytest.raises(NecsError, match="negative"):
        compute_weidmann_speed(-1)
