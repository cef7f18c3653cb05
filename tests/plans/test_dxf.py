import gzip
import json
import math

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import necs
from necs.cli import main
from tests.plans.sketches import Sketch, box

UTM = np.array([395_120.0, 5_268_340.0])


def test_bulges_arcs_circles_and_ellipses_have_their_areas(sketch, warnings):
    sketch.ring(
        "walkable", [(0, 0, 0, 0, 0), (20, 0, 0, 0, 1), (20, 10, 0, 0, 0), (0, 10, 0, 0, 0)]
    )
    sketch.add("circle", "Columns", (5, 5), 1)
    sketch.add("ellipse", "Columns", (10, 5), (2, 0), 0.5)
    sketch.add("arc", "Columns", (16, 5), 2, 0, 180)
    sketch.add("line", "Columns", (14, 5), (18, 5))
    assert sketch.area() == pytest.approx(200 + math.pi * (12.5 - 1 - 2 - 2), abs=0.2)
    assert warnings() == ""


def test_a_mirrored_circle_lies_where_it_is_seen(hall):
    hall.add("circle", "obstacles", (-5, 5), 1, extrusion=(0, 0, -1))
    (hole,) = hall.site().walkable.interiors
    assert hole.centroid.distance(shapely.Point(5, 5)) < 1e-3


@settings(max_examples=10)
@given(seed=st.integers(0, 2**16))
def test_loose_lines_close_in_any_order_and_over_small_gaps(tmp_path_factory, seed):
    sketch, random = Sketch(tmp_path_factory.getbasetemp() / "a.dxf"), np.random.default_rng(seed)
    angles = np.arange(9) * 2 * np.pi / 9
    corners = random.uniform(5, 9, (9, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    for i in random.permutation(9):
        ends = corners[[i - 1, i]] + random.uniform(-0.004, 0.004, (2, 2))
        sketch.lines("0", random.permutation(ends))
    assert sketch.area() == pytest.approx(shapely.Polygon(corners).area, abs=0.25)


def test_blocks_are_nested_scaled_turned_and_repeated(hall):
    hall.document.blocks.new("post").add_lwpolyline(box(0, 0, 1, 1), close=True)
    hall.document.blocks.new("bench").add_blockref("post", (0, 0), {"xscale": 2, "yscale": 0.5})
    hall.add("blockref", "furniture", "bench", (3, 3), rotation=90)
    hall.add("blockref", "furniture", "post", (10, 2)).grid(size=(2, 3), spacing=(3, 3))
    hall.add("blockref", "plants", "post", (6, 6))
    floor = hall.site().walkable
    assert floor.area == pytest.approx(200 - 1 - 6)
    assert not floor.intersects(shapely.MultiPoint([(2.75, 4.9), (16.5, 5.5)]))


def test_a_block_that_holds_itself_is_refused(hall):
    hall.document.blocks.new("a").add_blockref("a", (1, 0))
    hall.add("blockref", "walls", "a", (0, 0))
    with pytest.raises(necs.NecsError, match="a block holds itself"):
        hall.site()


def test_hatches_keep_their_islands_and_copies_are_no_holes(sketch):
    hatch = sketch.add("hatch", "floor")
    for ring in (box(0, 0, 20, 10), box(2, 2, 4, 4)):
        hatch.paths.add_polyline_path(ring)
    sketch.ring("floor", box(20, 0, 25, 10))
    sketch.ring("floor", box(20, 0, 25.0001, 10))
    assert sketch.area() == pytest.approx(246, abs=0.01)


def test_an_outline_within_another_is_a_hole_or_the_inner_face_of_a_wall(hall):
    hall.ring("Floor", box(-0.3, -0.3, 20.3, 10.3))
    hall.ring("Floor", box(2, 2, 4, 4))
    assert hall.area() == pytest.approx(196)


def test_walls_drawn_as_lines_block_the_way(hall):
    hall.ring("walls", box(0, 0, 20, 10))
    hall.lines("walls", [(10, 0), (10, 8)])
    hall.add("lwpolyline", "walls", [(2, 5), (6, 5)], const_width=0.5)
    floor = hall.site().walkable
    assert floor.area == pytest.approx(200 - 0.8 - 2, abs=0.02)
    assert not floor.covers(shapely.LineString([(9, 0.005), (11, 0.005)]))


@pytest.mark.parametrize("layer", ["A-WALL", "floor"])
def test_an_exit_closes_the_doorway_in_an_outline(sketch, layer):
    sketch.lines(layer, [(20, 6), (20, 10), (0, 10), (0, 0), (20, 0), (20, 4)])
    sketch.ring("A-COLS", box(2, 2, 3, 3))
    with pytest.raises(necs.NecsError, match=r"does not close, and a line ends at \(20.00, [46]"):
        sketch.site()
    sketch.lines("Notausgänge", [(20, 4), (20, 6)])
    site = sketch.site()
    assert (site.walkable.area, [x.length for x in site.exits]) == (pytest.approx(199), [2])


def test_inner_walls_alone_do_not_pass_for_the_floor(sketch, warnings):
    sketch.ring("0", box(0, 0, 20, 10))
    for x in (2, 12):
        sketch.ring("walls", box(x, 2, x + 3, 5))
    assert sketch.area() == 182
    assert "so '0' is taken" in warnings()
    with pytest.raises(necs.NecsError, match="name the floor's layer"):
        sketch.site(layers={"floor": []})


def test_exits_are_lines_points_or_the_outlines_of_areas(hall, warnings):
    hall.ring("exits", box(18, 4, 19, 6))
    hall.lines("exits", [(0, 2), (0, 3), (0, 5)])
    hall.add("point", "exits", (10, 10))
    hall.lines("exits", [(40, 0), (41, 0)])
    hall.lines("exit signs", [(5, 5), (6, 5)])
    assert [way_out.length for way_out in hall.site().exits] == [6, 3, 0]
    assert "off the floor are left out" in warnings()


def test_a_closed_room_is_left_out_and_a_second_storey_refused(hall, warnings):
    hall.lines("walls", [(0, 3), (3, 3), (3, 0)])
    assert hall.area() == pytest.approx(200 - 3.05**2, abs=0.01)
    assert "8.7 m² of the floor cannot be reached" in warnings()
    hall.ring("Floor", box(30, 0, 50, 10))
    with pytest.raises(necs.NecsError, match="cannot be reached from the rest"):
        hall.site()


def test_layers_are_given_where_their_names_say_nothing(sketch):
    sketch.ring("E1", box(0, 0, 20, 10))
    sketch.ring("E2 a", box(2, 2, 4, 4))
    sketch.ring("E2 b", box(6, 2, 7, 4))
    with pytest.raises(necs.NecsError, match=r"site.layers.floor=NAME from E1, E2 a, E2 b"):
        sketch.site()
    assert sketch.area(layers={"floor": "e1", "obstacles": "E2*"}) == 194
    with pytest.raises(necs.NecsError, match="names 'E3', but nothing is drawn"):
        sketch.site(layers={"floor": "E3"})
    out = sketch.path.parent / "out"
    options = ["site.layers.floor=E1", "site.layers.obstacles=[E2 a]", "site.unit=ft"]
    assert main(["inspect", f"site={sketch.path}", *options, f"out={out}"]) == 0
    summary = json.loads((out / "summary.json").read_bytes())
    assert summary["floor_area_m2"] == pytest.approx(196 * 0.3048**2)
    assert summary["understood"]["Layers left out"] == "E2 b"
    assert necs.load_site(out / "site.yaml").walkable.area == summary["floor_area_m2"]
    assert (out / "site.png").read_bytes().startswith(b"\x89PNG")


def test_a_hidden_layer_counts_only_if_it_is_given(hall, warnings):
    hall.document.layers.add("Kiosk").freeze()
    hall.ring("KIOSK", box(2, 2, 4, 4))
    assert hall.area() == 200
    assert "'Kiosk' is hidden" in warnings()
    assert hall.area(layers={"obstacles": ["kiosk"]}) == 196


@pytest.mark.parametrize(
    ("header", "per_metre", "doubt"),
    [
        (4, 1000, ""),
        (5, 100, ""),
        (1, 1 / 0.0254, ""),
        (4, 1, "says mm, which makes the floor 0.02 by 0.01 m, so it is taken to be in m"),
        (6, 1000, "taken to be in mm: 20 by 10 m"),
        (0, 1000, "names no unit"),
    ],
)
def test_the_headers_unit_is_doubted_if_absurd(tmp_path, warnings, header, per_metre, doubt):
    sketch = Sketch(tmp_path / "a.dxf", header)
    sketch.ring("floor", per_metre * box(0, 0, 20, 10))
    assert sketch.area() == pytest.approx(200)
    assert doubt in warnings()
    assert bool(doubt) == bool(warnings())


def test_files_open_as_they_are_saved_unless_they_are_cut_short(hall):
    hall.site()
    text = hall.path.read_text()
    padded = text.replace("\n", "  \r\n")
    saved = text.encode("utf-8-sig"), text.replace("\n", "\r\n").encode("utf-16")
    for data in (*saved, padded.encode(), padded.encode("utf-8-sig")):
        hall.path.write_bytes(data)
        assert necs.load_site(hall.path).walkable.area == 200
    hall.document.saveas(hall.path, fmt="bin")
    assert necs.load_site(hall.path).walkable.area == 200
    cut = (x[: x.index("LWPOLYLINE") + 200].encode() for x in (text, padded))
    for data in (*cut, b"", gzip.compress(b"a")):
        hall.path.write_bytes(data)
        with pytest.raises(necs.NecsError, match="cut short, damaged, or no DXF"):
            necs.load_site(hall.path)


def test_nested_collections_hold_the_floor_then_the_exits(tmp_path):
    floor, way_out, start = (shapely.box(0, 0, size, size).wkt for size in (10, 1, 5))
    parts = ", ".join(f"GEOMETRYCOLLECTION ({x})" for x in (floor, way_out, start))
    (tmp_path / "a.wkt").write_text(f"GEOMETRYCOLLECTION ({parts}, GEOMETRYCOLLECTION EMPTY)")
    site = necs.load_site(tmp_path / "a.wkt")
    assert (site.walkable.area, [x.length for x in site.exits]) == (100, [4])


def test_tracks_and_results_line_up_with_a_plan_in_utm(sketch, tmp_path):
    sketch.ring("floor", box(0, 0, 20, 10) + UTM)
    site = sketch.site()
    assert (site.origin, site.walkable.bounds) == ((395_000, 5_268_000), (120, 340, 140, 350))
    assert necs.Site.from_dict(site.to_dict()) == site
    t = np.arange(30) / 2
    table = pd.DataFrame({"id": 1, "t": t, "x": UTM[0] + 1.001 + t, "y": UTM[1] + 5})
    table.to_csv(tracks := tmp_path / "a.csv", index=False)
    for origin, first in (((0, 0), 121.001), (tuple(UTM), 1.001)):
        (recording,) = necs.load_recordings(tracks, site=site, origin=origin)
        assert recording.table["x"][0] == pytest.approx(first, abs=1e-6)
        assert recording.site.walkable.bounds[0] == pytest.approx(first - 1.001)
    inputs = [f"site={sketch.path}", "data=file", f"data.path={tracks}", "data.split=all"]
    assert main(["simulate", "simulator=straight", *inputs, f"out={tmp_path / 'out'}"]) == 0
    written = pd.read_csv(tmp_path / "out/trajectories.csv")
    assert (written["y"] - UTM[1]).to_numpy() == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "area", "exits"),
    [
        ("Gallery.dxf", 685.5, 2),
        ("ISO-Corner.dxf", 44, 1),
        ("turns.dxf", 120, 1),
        ("SiB2023_entrance_jupedsim.dxf", 62_990, 0),
        ("Geometrie_verwinkelt_v1.wkt", 38_746.7, 5),
    ],
)
def test_real_plans_have_their_areas(recordings, warnings, name, area, exits):
    site = necs.load_site(recordings / "floor-plans" / name)
    assert (site.walkable.area, len(site.exits)) == (pytest.approx(area, rel=1e-4), exits)
    assert bool(warnings()) == (name == "turns.dxf")


def test_the_stadium_with_its_gates_is_the_one_in_wkt(recordings):
    plan = recordings / "floor-plans/SiB2023_entrance_jupedsim.dxf"
    ours = necs.load_site(plan, layers={"obstacles": ["jps-obstacles", "entranceGates"]})
    assert (ours.walkable ^ necs.load_site(plan.with_suffix(".wkt")).walkable).area < 5
