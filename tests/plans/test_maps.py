"""Plans in WKT and GeoJSON: their coordinate systems, and columns on their walls."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import yaml

import necs
from necs.cli import main
from necs.report import site_plan
from tests.plans.sketches import geojson, on_map

BONN, QUEENS, TOKYO = (7.1034, 50.7321), (-73.8012, 40.7243), (139.7671, 35.6812)
HALL = [shapely.box(0, 0, 20, 10), shapely.LineString([(19, 4), (19, 6)])]
WALK = shapely.LineString([(1 + x / 2, 5) for x in range(30)])


def named(name):
    return {"type": "name", "properties": {"name": name}}


@pytest.fixture
def write(tmp_path):
    def write(text, name="hall.geojson"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def assert_is_hall(site):
    assert site.walkable.area == pytest.approx(200, rel=1e-3)
    assert [x.length for x in site.exits] == pytest.approx([2], rel=1e-3)


@pytest.mark.parametrize(
    ("place", "system", "crs"),
    [
        (BONN, 4326, None),
        ((179.9999, -16.8), 4326, None),
        (BONN, 4326, named("urn:ogc:def:crs:OGC:1.3:CRS84")),
        (BONN, 4326, named("urn:ogc:def:crs:EPSG::4326")),
        (BONN, 4258, named("urn:x-ogc:def:crs:EPSG:6.9:4258")),
        (BONN, 3857, named("EPSG:3857")),
        (BONN, 3857, named("EPSG:900913")),
        (BONN, 3857, named("EPSG:102100")),
        (BONN, 3857, {"type": "EPSG", "properties": {"code": 3857}}),
        (BONN, 3857, named("http://www.opengis.net/def/crs/EPSG/0/3857")),
        (BONN, 3857, {"type": "link", "properties": {"href": "ref/epsg/3857/proj4/"}}),
        (BONN, 31466, "EPSG:31466"),
        (BONN, 25832, named("urn:ogc:def:crs,crs:EPSG::25832,crs:EPSG::7837")),
        (QUEENS, 2263, named("urn:ogc:def:crs:EPSG::2263")),
        (QUEENS, 2263, named(pyproj.CRS(2263).to_wkt())),
        ((2.3512, 48.8566), 4807, named("EPSG:4807")),  # in grads from Paris
        ((14.4212, 50.0871), 2065, named("EPSG:2065")),  # south and west
    ],
)
def test_a_plan_has_true_metres_in_any_system(write, warnings, place, system, crs):
    site = necs.load_site(write(geojson(on_map(HALL, place, system), crs)))
    assert_is_hall(site)
    assert necs.Site.from_dict(yaml.safe_load(yaml.safe_dump(site.to_dict()))) == site
    assert warnings() == ""


def test_postgis_and_ogr2ogr_have_other_ways_to_write_it(write):
    shapes = on_map(HALL, BONN, 3857)
    assert_is_hall(necs.load_site(write("\n".join(f"SRID=3857;{x}" for x in shapes), "a.wkt")))
    lifted = [shapely.force_3d(x).__geo_interface__ | {"crs": named("EPSG:3857")} for x in shapes]
    rows = [json.dumps({"type": "Feature", "geometry": x}) for x in (None, *lifted)]
    assert_is_hall(necs.load_site(write("".join(f"\x1e{row}\n" for row in rows))))


@pytest.mark.parametrize(("place", "system"), [(TOKYO, 4326), (BONN, 31466)])
def test_north_before_east_is_put_right(write, warnings, place, system):
    swapped = shapely.transform(on_map(HALL, place, system), lambda points: points[:, ::-1])
    site = necs.load_site(write(geojson(swapped, named(f"EPSG:{system}"))))
    assert np.ptp(shapely.get_coordinates(site.walkable), 0) == pytest.approx([20, 10], abs=0.4)
    assert "axes are swapped" in warnings()


@pytest.mark.parametrize(
    ("crs", "doubt"), [("CRS84", "no floor has such degrees"), ("mine", "'mine' is not known")]
)
def test_metres_under_a_wrong_label_stay_metres(write, warnings, crs, doubt):
    assert necs.load_site(path := write(geojson(HALL, named(crs))), unit="m").walkable.area == 200
    assert warnings() == ""
    assert necs.load_site(path).walkable.area == 200
    assert doubt in warnings()


def test_a_plan_in_utm_keeps_its_coordinates(write):
    shapes = on_map(HALL, BONN, 25832)
    site = necs.load_site(write(geojson(shapes, named("EPSG:25832"))))
    assert np.add(site.walkable.bounds[:2], site.origin) == pytest.approx(shapes[0].bounds[:2])


@pytest.mark.parametrize(
    ("place", "plan", "tracks", "options"),
    [
        (BONN, 4326, 4326, {"unit": "deg"}),
        (BONN, 4326, 4326, {"unit": "deg", "origin": (7.1, 50.73456)}),
        (BONN, 3857, 4326, {"unit": "deg"}),
        (BONN, 25832, 4326, {"unit": "deg"}),
        (BONN, 25832, 25832, {}),
        (BONN, 3857, 3857, {}),
        (BONN, 3857, 3857, {"origin": (790_700, 6_574_000)}),
        (QUEENS, 2263, 2263, {}),
        (QUEENS, 2263, 2263, {"unit": "ft"}),
    ],
)
def test_tracks_line_up_with_a_plan_on_a_map(write, place, plan, tracks, options):
    site = write(geojson(on_map(HALL, place, plan), named(f"EPSG:{plan}")))
    x, y = shapely.get_coordinates(on_map([WALK], place, tracks)).T
    table = pd.DataFrame({"id": 1, "t": np.arange(30), "x": x, "y": y})
    (found,) = necs.load_recordings(write(table.to_csv(index=False), "a.csv"), site=site, **options)
    assert_is_hall(found.site)
    ends = shapely.points(found.table[["x", "y"]].to_numpy()[[0, -1]])
    assert found.site.exits[0].distance(ends) == pytest.approx([18, 3.5], abs=0.01)


def test_the_plan_of_another_town_is_refused(write):
    site = write(geojson(on_map(HALL, TOKYO, 4326)))
    x, y = shapely.get_coordinates(on_map([WALK], BONN, 4326)).T
    text = pd.DataFrame({"id": 1, "t": np.arange(30), "lon": x, "lat": y}).to_csv(index=False)
    with pytest.raises(necs.NecsError, match=r"longitude 139\.77, latitude 35\.68, far from"):
        necs.load_recordings(write(text, "a.csv"), site=site)


@pytest.mark.parametrize(("place", "system"), [(BONN, 4326), (BONN, 3857), (QUEENS, 2263)])
def test_a_scenario_may_use_the_plans_coordinates_or_the_sites_metres(write, place, system):
    site = necs.load_site(write(geojson(on_map(HALL, place, system), named(f"EPSG:{system}"))))
    (start,) = on_map([shapely.box(1, 1, 5, 9)], place, system)
    for area in (start, site.walkable.buffer(-1)):
        crowd = {"people": 4, "area": area.wkt, "goal": "exits"}
        scenario = necs.Scenario(name="a", site=site, duration=20, step=1, crowds={"a": crowd})
        result = necs.run_scenario(necs.load_simulator("straight"), scenario)
        assert result.people["leaves"].notna().all()


def test_an_area_off_a_plan_in_degrees_is_told_where_the_floor_lies(write):
    site = necs.load_site(write(geojson(on_map(HALL, BONN, 4326))))
    crowds = {"a": {"people": 1, "area": HALL[0].wkt, "goal": "exits"}}
    scenario = necs.Scenario(name="a", site=site, duration=1, crowds=crowds)
    with pytest.raises(necs.NecsError, match=r"the floor spans x from 240\.\d to 260\.\d"):
        necs.run_scenario(necs.load_simulator("straight"), scenario)


def test_the_origin_of_a_plan_in_degrees_is_given_in_degrees(write):
    path = write(geojson(on_map(HALL, BONN, 4326)))
    site = necs.load_site(path, origin=BONN)
    assert site.walkable.bounds == pytest.approx((0, 0, 20, 10), abs=1e-6)
    around = shapely.box(0, 0, 20, 60)  # which, as degrees, would hold Bonn
    assert site.local(around) is around
    with pytest.raises(necs.NecsError, match="in the plan's own coordinates"):
        necs.load_site(path, origin=(300, 200))


@pytest.mark.parametrize("shift", [-0.004, -1e-12, 0, 1e-12, 0.004])
def test_a_column_centred_on_a_wall_or_a_corner_is_an_obstacle(write, warnings, shift):
    columns = [shapely.Point(20 + shift, y).buffer(0.25, cap_style="square") for y in (5, 10)]
    site = necs.load_site(write("\n".join(x.wkt for x in (HALL[0], *columns)), "a.wkt"))
    assert site.walkable.area == pytest.approx(200 - 0.125 - 0.0625, abs=0.004)
    assert "centred on a wall, as at (20.00, 5.00), is taken for an obstacle" in warnings()


def test_doorways_and_wings_are_more_floor(write, warnings):
    rooms = [HALL[0], shapely.box(20.4, 0, 30.4, 10), shapely.box(19.5, 4, 20.5, 6)]
    site = necs.load_site(write("\n".join(x.wkt for x in rooms), "a.wkt"))
    assert site.walkable.area == pytest.approx(300.8)
    wing = shapely.box(0, 2, 8, 18 - 1e-9)
    assert necs.load_site(write(f"{HALL[0]}\n{wing}", "a.wkt")).walkable.area == pytest.approx(264)
    assert "lies half inside another, and is taken for more floor" in warnings()


def test_the_map_of_a_scenario_shows_its_places_and_names_only_its_colours(tmp_path, monkeypatch):
    places = {"door": "LINESTRING (9 1, 9 3)", "bar": "POLYGON ((4 1, 6 1, 6 3, 4 3, 4 1))"}
    crowd = {
        "people": 2,
        "area": shapely.box(1, 1, 3, 3).wkt,
        "goal": "door",
        "stops": [{"at": "bar", "wait": 1}],
    }
    scenario = {"site": {"walkable": shapely.box(0, 0, 10, 4).wkt}, "duration": 2, "step": 0.5}
    (tmp_path / "a.yaml").write_text(
        yaml.dump(scenario | {"places": places, "crowds": {"a": crowd}})
    )
    figures, layout = [], site_plan.layout
    monkeypatch.setattr(site_plan, "layout", lambda *x: figures.append(layout(*x)) or figures[0])
    options = [f"scenario={tmp_path / 'a.yaml'}", "simulator=straight", f"out={tmp_path / 'out'}"]
    assert main(["simulate", *options]) == 0
    (axes,) = figures[0].axes
    assert {text.get_text() for text in axes.texts} >= set(places)
    assert len(axes.patches) == 3  # the floor, the bar and the start
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Blue marks the places" in page
    assert "Green" not in page
