"""One floor has one area, however it is drawn and saved."""

import numpy as np
import pytest
import shapely
from ezdxf.lldxf import const
from ezdxf.xclip import XClip
from shapely.affinity import rotate

import necs
from tests.plans.sketches import Sketch, box, geojson, on_map

UNITS = {6: 1.0, 4: 1000.0, 5: 100.0, 2: 1 / 0.3048, 1: 1 / 0.0254}  # by $INSUNITS, per metre
LAYERS = [
    ("Floor", "Walls", "Exits"),
    ("A-FLOR-OTLN", "S-COLS", "A-EXIT"),
    ("A-EF_30_20-M", "A-G25-M", "Exit"),
    ("Boden", "WxNDE", "Ausgang"),
]
SYSTEMS = [
    ((7.1034, 50.7321), 4326),
    ((151.2093, -33.8688), 4326),
    ((18.9553, 69.6492), 3857),
    ((7.1034, 50.7321), 25832),
    ((-73.8012, 40.7243), 2263),
]


def random_floor(random):
    """Return two rooms side by side, three blocks of which one is on a wall, and an exit."""
    width, depth = random.uniform(16, 30), random.uniform(9, 14)
    rooms = [shapely.box(0, 0, width, depth), shapely.box(width, 1, width + 8, depth - 1)]
    sizes = random.uniform(0.4, 1.2, (3, 2))
    middles = np.array([(3, 4), (9, 5), (13, depth)])
    blocks = list(shapely.box(*(middles - sizes).T, *(middles + sizes).T))
    shapes, turn = [*rooms, *blocks, shapely.LineString([(0, 2), (0, 4)])], random.uniform(0, 360)
    shapes = [rotate(x, turn, origin=(0, 0)) for x in shapes]
    area = sum(x.area for x in rooms) - (4 * sizes.prod(1)) @ [1, 1, 0.5]
    return shapes[:2], shapes[2:5], shapes[5], area


def corners(shape):
    return shapely.get_coordinates(shape)[:-1]


def as_outline(sketch, layer, points):
    sketch.ring(layer, points)


def as_lines(sketch, layer, points):
    sketch.lines(layer, [*points, points[0]])


def as_old_polyline(sketch, layer, points):
    sketch.add("polyline2d", layer, [*points, points[0]])


def as_hatch_with_label(sketch, layer, points):
    label = points.mean(0) + (points - points.mean(0)) / 5
    sketch.hatch(layer, points).paths.add_polyline_path(label, flags=const.BOUNDARY_PATH_TEXTBOX)


def as_associative_hatch(sketch, layer, points):
    (outline := sketch.add("lwpolyline", layer, points)).closed = True
    hatch = sketch.hatch(layer)
    edges = hatch.paths.add_edge_path()
    for start, end in zip(points, np.roll(points, -1, 0), strict=True):
        edges.add_line(start, end)
    hatch.associate(edges, [outline])


def as_open_mpolygon(sketch, layer, points):
    sketch.hatch(layer, kind="mpolygon").paths.add_polyline_path(points, is_closed=False)


def as_clipped_block(sketch, layer, points):
    name, reach = f"block{len(sketch.document.blocks)}", 4 * np.abs(points).max()
    sketch.block(name, reach * box(-1, -1, 1, 1))
    insert = sketch.add("blockref", layer, name, (1, 1), rotation=20, xscale=-2)
    XClip(insert).set_wcs_clipping_path(points)


def as_block_on_a_layer_that_is_off(sketch, layer, points):
    sketch.block(name := f"block{len(sketch.document.blocks)}", points / 2, layer=layer)
    sketch.add("blockref", "Reference", name, (0, 0), xscale=2, yscale=2)


def axis_of(points):
    return [points[:2].mean(0), points[2:].mean(0)], float(np.hypot(*(points[0] - points[1])))


def as_wide_polyline(sketch, layer, points):
    (start, end), width = axis_of(points)
    sketch.add("lwpolyline", layer, [(*start, width, width), (*end, 3 * width, 3 * width)])


def as_mline(sketch, layer, points):
    ends, width = axis_of(points)
    sketch.add("mline", layer, ends, scale_factor=width, justification=1)


OF_FLOOR = [
    *(as_outline, as_lines, as_old_polyline, as_hatch_with_label, as_associative_hatch),
    *(as_open_mpolygon, as_clipped_block, as_block_on_a_layer_that_is_off),
]
OF_BLOCKS = [*OF_FLOOR, as_wide_polyline, as_mline]


def in_dxf(path, random, rooms, blocks, way_out):
    unit = int(random.choice(list(UNITS)))
    sketch = Sketch(path, unit, str(random.choice(["R2000", "R2010", "R2018"])))
    sketch.document.layers.add("Reference").off()
    floor, walls, exits = LAYERS[random.integers(len(LAYERS))]
    for room in rooms:
        random.choice(OF_FLOOR)(sketch, floor, UNITS[unit] * corners(room))
    for block in blocks:
        points = UNITS[unit] * corners(block)
        if random.random() < 0.2:  # as a hole in the floor's outline
            as_outline(sketch, floor, points)
        else:
            random.choice(OF_BLOCKS)(sketch, walls, points)
    sketch.lines(exits, UNITS[unit] * shapely.get_coordinates(way_out))
    for layer in ("A-FLOR-OVHD", "A-WALL-HEAD", "E-LITE-EXIT"):
        sketch.ring(layer, UNITS[unit] * corners(rooms[0].centroid.buffer(1)))
    sketch.space.add_wipeout(UNITS[unit] * box(-3, -3, 3, 3)).dxf.layer = walls
    sketch.document.saveas(path)
    path.write_bytes(path.read_bytes().replace(b"WxNDE", rb"W\U+00C4NDE"))


def in_geojson(path, random, rooms, blocks, way_out):
    place, system = SYSTEMS[random.integers(len(SYSTEMS))]
    if random.random() < 0.5:
        rooms, blocks = [rooms[0] - shapely.union_all(blocks), rooms[1]], []
    shapes = on_map(random.permutation([*rooms, *blocks, way_out]), place, system)
    shapes = shapely.transform(shapes, lambda x: x.round(7 if system == 4326 else 3))
    name = random.choice(["EPSG:{}", "urn:ogc:def:crs:EPSG::{}"]).format(system)
    crs = {"type": "name", "properties": {"name": name}}
    path.write_text(geojson(shapes, None if system == 4326 and random.random() < 0.5 else crs))


@pytest.mark.parametrize("seed", [*range(8), 22, 153])  # the last two share slanting edges
def test_one_floor_has_one_area_in_all_its_spellings(tmp_path, seed):
    *floor, area = random_floor(random := np.random.default_rng(seed))
    # Seven decimals of a degree are a centimetre, along up to 110 m of wall.
    for write, name, within in 3 * [(in_dxf, "a.dxf", 0.01), (in_geojson, "a.geojson", 0.7)]:
        write(tmp_path / name, random, *floor)
        site = necs.load_site(tmp_path / name)
        assert site.walkable.area == pytest.approx(area, abs=within)
        assert len(site.walkable.interiors) == 2
        assert [x.length for x in site.exits] == pytest.approx([2], abs=0.02)
