"""What drawing programs write besides lines: hatches, pictures, clips, widths and objects."""

import json
import math

import pytest
from ezdxf.lldxf import const
from ezdxf.xclip import XClip

import necs
from necs.cli import main
from tests.plans.sketches import Sketch, box

HALL, ISLAND = box(0, 0, 20, 10), box(8, 3, 12, 7)


def rewritten(sketch, change):
    sketch.document.saveas(sketch.path)
    sketch.path.write_bytes(change(sketch.path.read_text(errors="replace")).encode())
    return necs.load_site(sketch.path)


@pytest.mark.parametrize("kind", ["hatch", "mpolygon"])
@pytest.mark.parametrize("outlines", [[], [HALL], [HALL, ISLAND], [box(-0.3, -0.3, 20.3, 10.3)]])
def test_a_hatched_floor_has_its_island_with_or_without_outlines(sketch, warnings, kind, outlines):
    sketch.hatch("Floor", HALL, ISLAND, kind=kind)
    for ring in outlines:
        sketch.ring("Floor", ring)
    assert (sketch.area(), warnings()) == (pytest.approx(184), "")


def test_the_box_around_a_label_is_no_island(sketch):
    sketch.hatch("Floor", HALL).paths.add_polyline_path(ISLAND, flags=const.BOUNDARY_PATH_TEXTBOX)
    assert sketch.area() == pytest.approx(200)


@pytest.mark.parametrize(("style", "area"), [(0, 184), (1, 184), (2, 200)])
def test_a_hatch_heeds_as_many_islands_as_its_style_says(sketch, style, area):
    sketch.hatch("Floor", HALL, ISLAND, box(9, 4, 11, 6), style=style)
    assert sketch.area() == pytest.approx(area)


def test_a_loop_of_a_hatch_is_closed_whatever_its_flag_says_and_counts_once(sketch):
    hatch = sketch.hatch("Floor", HALL, HALL)
    hatch.paths.add_polyline_path(ISLAND, is_closed=False)
    edges = hatch.paths.add_edge_path()
    edges.add_arc((4, 5), 2, 0, 180)
    assert sketch.area() == pytest.approx(184 - 2 * math.pi, abs=0.05)


def test_an_mpolygon_lies_at_its_offset(hall):
    hall.hatch("Walls", box(0, 0, 2, 2), kind="mpolygon").dxf.offset_vector = (5, 4)
    assert hall.site().walkable.interiors[0].bounds == (5, 4, 7, 6)


def test_a_hatch_on_part_of_the_floor_is_floor_and_a_small_one_an_obstacle(hall, warnings):
    hall.hatch("Floor", box(0, 0, 9, 10))
    hall.ring("Floor", box(0, 0, 9, 10))
    assert (hall.area(), warnings()) == (pytest.approx(200), "")
    hall.hatch("Floor", box(15, 4, 16, 5))
    assert hall.area() == pytest.approx(199)
    assert "small hatches on the floor's layer are taken for obstacles" in warnings()


def test_pictures_are_named_and_cut_nothing_out(hall, warnings):
    scan = hall.document.add_image_def("scan.png", (400, 200))
    hall.space.add_image(scan, (4, 2), (8, 4), dxfattribs={"layer": "Floor"})
    hall.space.add_wipeout([(1, 1), (3, 3)]).dxf.layer = "Walls"
    pdf = hall.document.add_underlay_def("plan.pdf", "pdf", "1")
    hall.space.add_underlay(pdf)
    assert hall.area() == 200
    for words in ("1 IMAGE (on Floor)", "1 WIPEOUT (on Walls)", "1 PDFUNDERLAY (on 0)", "picture"):
        assert words in warnings()


@pytest.mark.parametrize("turn", [0, 30, 90])
@pytest.mark.parametrize(("how", "seen"), [("clipped", 2), ("inverted", 3), ("disabled", 5)])
def test_a_clipped_block_shows_only_its_part(hall, turn, how, seen):
    hall.block("stalls", box(0, 0, 1, 1), box(2, 0, 4, 2))
    insert = hall.add("blockref", "Kiosks", "stalls", (9, 2), rotation=turn, xscale=1.5, yscale=0.5)
    (clip := XClip(insert)).set_block_clipping_path([(-1, -1), (3, 1)])
    if how == "inverted":
        clip.invert_clipping_path(ignore_acad_compatibility=True)
    if how == "disabled":
        clip.disable_clipping()
    assert hall.area() == pytest.approx(200 - 0.75 * seen)


def test_a_rectangle_that_clips_a_turned_block_stays_upright(hall):
    """AutoCAD stores the two corners as they were picked, and the block's place at that time."""
    hall.block("slab", box(-4, -4, 4, 4))
    insert = hall.add("blockref", "Walls", "slab", (10, 5), rotation=30)
    (clip := XClip(insert)).set_block_clipping_path([(9, 4), (12, 6)])
    (back := insert.matrix44()).inverse()
    clip.get_spatial_filter().set_inverse_insert_matrix(back)
    assert hall.site().walkable.interiors[0].bounds == pytest.approx((9, 4, 12, 6))


def test_clips_within_clips_cut_hatches_and_lines_and_set_the_unit(sketch, warnings):
    storey = sketch.block("storey", box(0, 0, 9000, 10), layer="Floor")
    storey.add_hatch(dxfattribs={"layer": "Walls"}).paths.add_polyline_path(box(18, 0, 30, 2))
    storey.add_line((5, 5), (5, 50), {"layer": "Walls"})
    storey.add_line((50, 4), (50, 6), {"layer": "Exits"})
    inner = sketch.block("sheet").add_blockref("storey", (100, 0))
    XClip(inner).set_block_clipping_path([(-1, -1), (20, 60)])
    outer = sketch.add("blockref", "0", "sheet", (0, 0), xscale=-1)
    XClip(outer).set_block_clipping_path([(0, -1), (500, 8)])
    site = sketch.site()
    assert site.walkable.area == pytest.approx(160 - 4 - 0.305, abs=0.01)
    assert (site.exits, warnings()) == ((), "")


@pytest.mark.parametrize("kind", ["lwpolyline", "polyline2d"])
def test_each_stretch_of_a_polyline_has_its_own_width(hall, kind):
    points = [(2, 5, 1, 1), (6, 5, 0.2, 0.2), (10, 5, 0.2, 1), (14, 5, 0, 0), (18, 5, 0, 0)]
    getattr(hall.space, f"add_{kind}")(points, format="xyse", dxfattribs={"layer": "Walls"})
    floor = hall.site().walkable
    assert floor.area == pytest.approx(200 - 4 - 0.8 - 2.4 - 0.4, abs=0.01)
    assert len(floor.interiors) == 1


def test_widths_follow_arcs_and_the_scale_of_a_block(hall):
    hall.space.add_lwpolyline(
        [(2, 5, 2, 2, 1), (4, 5, 2, 2, 1)], close=True, dxfattribs={"layer": "Columns"}
    )  # what AutoCAD's DONUT draws
    hall.block("wall").add_lwpolyline([(0, 0), (2, 0)], dxfattribs={"const_width": 0.2})
    hall.add("blockref", "Walls", "wall", (10, 5), xscale=3, yscale=2)
    assert hall.area() == pytest.approx(200 - 4 * math.pi - 6 * 0.4, abs=0.02)


def test_a_wide_polyline_that_doubles_back_has_no_spike(hall):
    hall.add("lwpolyline", "Walls", [(2, 5), (12, 5), (2, 5.4)], const_width=0.3)
    assert hall.site().walkable.interiors[0].bounds[2] == pytest.approx(12, abs=0.02)


def test_a_smoothed_polyline_leaves_out_its_frame(hall):
    line = hall.add("polyline2d", "Walls", [*box(1, 1, 9, 9), *box(3, 3, 5, 5)])
    line.dxf.flags = const.POLYLINE_CLOSED | const.POLYLINE_SPLINE_FIT_VERTICES_ADDED
    for number, vertex in enumerate(line.vertices):
        vertex.dxf.flags = 16 if number < 4 else 8
    assert hall.area() == pytest.approx(196)


@pytest.mark.parametrize("justification", [0, 1, 2])
def test_an_mline_is_solid_between_its_lines(hall, justification):
    hall.add("mline", "Walls", [(2, 5), (12, 5)], scale_factor=0.8, justification=justification)
    assert hall.area() == pytest.approx(192, abs=0.001)


@pytest.mark.parametrize("layer", ["Walls", "Floor"])
def test_a_closed_mline_is_an_outer_wall(sketch, layer):
    sketch.space.add_mline(
        box(-0.2, -0.2, 20.2, 10.2).tolist(),
        close=True,
        dxfattribs={"layer": layer, "scale_factor": 0.4, "justification": 1},
    )
    assert sketch.area() == pytest.approx(200, abs=0.01)


def test_a_loop_that_stops_short_is_closed_or_named(hall, warnings):
    hall.add("lwpolyline", "Kiosks", [*ISLAND, (8, 3.2)])
    assert hall.area() == pytest.approx(184)
    assert "as that with 20 cm at" in warnings()
    hall.add("lwpolyline", "Floor", [(20, 2), (26, 2), (26, 8), (21, 8)])
    assert hall.area() == pytest.approx(184)
    assert "close their loop" in warnings()


def test_a_column_centred_on_the_outline_is_an_obstacle(hall, warnings):
    hall.add("circle", "Floor", (20, 5), 0.5)
    hall.ring("Floor", box(-0.5, -0.5, 0.5, 0.5))
    assert hall.area() == pytest.approx(200 - math.pi / 8 - 0.25, abs=0.01)
    assert "each of 2 shapes that is centred on a wall" in warnings()


def test_a_corridor_that_is_drawn_into_a_hall_is_floor(hall):
    hall.ring("Floor", box(15, 4, 22, 6))
    assert hall.area() == 204


def test_all_that_is_not_read_is_named_and_counted(hall, warnings):
    hall.block("bay").add_ray((0, 0), (1, 0))
    hall.add("blockref", "Axes", "bay", (0, 0)).grid(size=(2, 3), spacing=(3, 3))
    hall.add("polyface", "Misc")
    hall.add("point", "Columns", (3, 3))
    wall = "  0\nAEC_WALL\n  5\n{}\n100\nAcDbEntity\n  8\nShell\n100\nAecDbWall\n"
    walls = wall.format("F01") + wall.format("F02")
    rewritten(hall, lambda text: text.replace("ENTITIES\n", f"ENTITIES\n{walls}"))
    for words in ("6 RAY (on Axes)", "2 AEC_WALL (on Shell)", "1 POLYLINE (on Misc)", "1 POINT"):
        assert words in warnings()


def test_what_is_not_read_is_named_when_nothing_else_is_there(sketch):
    sketch.add("xline", "Floor", (0, 0), (1, 0))
    with pytest.raises(necs.NecsError, match=r"1 XLINE \(on Floor\).*no line is drawn"):
        sketch.site()


def test_what_is_dropped_from_a_flawed_file_is_named(hall, warnings):
    hall.add("blockref", "Walls", "missing", (0, 0))
    rewritten(hall, lambda text: text.replace("\n", " \n"))
    assert "1 damaged INSERT" in warnings()


@pytest.mark.parametrize("version", ["R12", "R2000", "R2018"])
@pytest.mark.parametrize("written", [r"W\U+00E4nde", r"W\U+00e4nde", "Wände", "Wa\u0308nde"])
def test_letters_in_the_names_of_layers_are_decoded(tmp_path, version, written):
    sketch = Sketch(tmp_path / "a.dxf", 0, version)
    sketch.document.layers.add("first")
    for layer, ring in (("Boden", HALL), ("first", ISLAND), ("second", box(1, 1, 2, 2))):
        sketch.add("polyline2d", layer, ring).close()
    site = rewritten(sketch, lambda x: x.replace("first", written).replace("second", r"\M+5C7BD"))
    assert site.walkable.area == 184
    assert necs.load_site(sketch.path, layers={"obstacles": ["wände", "墙"]}).walkable.area == 183


@pytest.mark.parametrize(("state", "area", "named"), [("off", 196, False), ("freeze", 200, True)])
def test_a_layer_that_is_off_hides_only_the_parts_of_a_block_that_take_it_on(
    hall, warnings, state, area, named
):
    block = hall.block("core", box(2, 2, 4, 4), layer="Walls")
    block.add_lwpolyline(box(6, 2, 7, 3), close=True)
    getattr(hall.document.layers.add("Reference"), state)()
    hall.add("blockref", "Reference", "core", (0, 0))
    assert hall.area() == area
    assert ("'Reference' is hidden" in warnings()) == named


def test_parts_of_a_block_on_layer_0_follow_the_layer_of_the_block(hall):
    hall.block("post", box(0, 0, 1, 1))
    hall.block("pair").add_blockref("post", (0, 0))
    hall.document.layers.get("0").freeze()
    hall.document.layers.add("Old columns").off()
    hall.add("blockref", "Columns", "pair", (2, 2))
    hall.add("blockref", "Old columns", "pair", (6, 2))
    assert hall.area() == 199


def test_labels_in_a_block_do_not_become_obstacles(hall):
    desk = hall.block("desk", box(0, 0, 2, 1))
    desk.add_circle((5, 0), 1, {"layer": "I-FURN-IDEN"})
    hall.add("blockref", "I-FURN", "desk", (4, 4))
    assert hall.area() == 198


def test_a_file_without_a_header_has_its_unit_in_doubt(hall, tmp_path):
    hall.add("text", "Floor", "Hall")
    rewritten(hall, lambda text: text[text.index("  0\nSECTION\n  2\nENTITIES") :])
    assert main(["inspect", f"site={hall.path}", f"out={tmp_path / 'out'}"]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_bytes())
    assert summary["understood"]["Unit"] == "m, in doubt"
    assert summary["understood"]["Lettering left out"] == "1 TEXT"
    assert "names no unit" in summary["warnings"][0]


NAMES = {
    "floor": "A-FLOR A-FLOR-OTLN A-Flor-Otln-N A-FLOR__M A-G22-M-Slab A-EF_30_20-M plan$0$A-FLOR",
    "obstacles": (
        "A-WALL-FULL-E I-WALL S-COLS A-GLAZ-CURT A-FLOR-HRAL A-FLOR-CASE Q-CASE A-EQPM L-SITE-FENC "
        "A-WALL__M A-FLORCAM A-G251-M A-G25-M_Ext A-EF_25_10-M S-Ss_20_30_75-M A210 A280G "
        "A-21----E Structural-Bearing Interior-Partition EG-Wand L-SITE-WALL Exit-hall|A-WALL "
        "demo_obstacles E-West-walls Ceiling-high_walls Floor-to-ceiling_partitions"
    ),
    "exits": "A-EXIT A-DOOR-EXIT A-FLOR-EXIT EmergencyExit",
    None: (
        "A-FLOR-OVHD A-FLOR-LEVL A-FLOR-STRS A-WALL-HEAD A-WALL-CNTR A-WALL-DEMO A-WALL-FULL-D "
        "A-WALL-HDLN S-COLS-SYMB S-FNDN-WALL A-ROOF-OTLN E-LITE-EXIT E-LITE-WALL E-POWR-FLOR "
        "P-SANR-FLOR A-FLOROVM A-G25-T-Wall A-EF_25_10-D_Walls A-Ss_25_30-M_WallOpenings A210T "
        "Exit_lights Egress_route Floor1|A-DOOR Ground_floor_doors WallText Notausgangsschild"
    ),
}


@pytest.mark.parametrize("role", NAMES)
def test_standard_names_of_layers_have_their_roles(sketch, role):
    names = NAMES[role].split()
    if role != "floor":
        sketch.ring("Floor", box(0, 0, 100, 10))
    for number in range(len(names)):
        left = 2 * number + 1
        sketch.ring(f"layer{number}.", box(left, 2, left + (2 if role == "floor" else 1), 6))

    def named(text):
        for number, name in enumerate(names):
            text = text.replace(f"layer{number}.", name)
        return text

    site = rewritten(sketch, named)
    area = {"floor": 8 * len(names), "obstacles": 1000 - 4 * len(names)}.get(role, 1000)
    assert (site.walkable.area, len(site.exits)) == (area, len(names) * (role == "exits"))


def test_a_floor_whose_name_also_speaks_of_demolition_is_not_lost_in_silence(sketch, warnings):
    sketch.ring("Demo room", box(0, 0, 20, 10))
    sketch.ring("Obstacles", box(3, 3, 5, 5))
    sketch.site()
    assert "name that in site.layers.floor" in warnings()
    assert sketch.area(layers={"floor": "Demo room"}) == pytest.approx(196)
