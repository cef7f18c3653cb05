"""What trackers, simulators and data sets write, made from one small crowd."""

import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import shapely

import necs

PERSON, ROW = np.divmod(np.arange(60), 20)
CROWD = pd.DataFrame({"id": PERSON + 1, "t": 0.4 * ROW, "x": 1 + 0.5 * ROW, "y": 2.0 + PERSON})
ROWS = list(CROWD.assign(row=ROW).itertuples(index=False))
TWO_CM = [[0.02, 0, 0], [0, 0.02, 0], [0, 0, 1]]


@pytest.fixture
def read(tmp_path):
    def read(content, name="tracks.txt", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return necs.load_recordings(tmp_path / name, **options)[0].table

    return read


def assert_same(table, expected=CROWD, within=1e-6):
    assert table[list(CROWD)].to_numpy(float) == pytest.approx(expected.to_numpy(), abs=within)


@pytest.mark.parametrize("interval", [0.15, 0.4, 0.6, 2])
def test_exported_times_are_the_files_own(read, interval):
    crowd = CROWD.assign(t=np.round(interval * ROW, 2), x=1.25 * interval * ROW)
    header = "$VISION\n* Table; of pedestrians\n$PEDESTRIAN:NO;SIMSEC;COORDCENTX;COORDCENTY\n"
    assert_same(read(header + crowd.to_csv(sep=";", header=False, index=False)), crowd)
    occupants = {
        person: {t: {"position": {"x": x, "y": y}} for _, t, x, y in own.to_numpy()}
        for person, own in crowd.groupby("id")
    }
    assert_same(read(json.dumps(occupants, indent=1)), crowd)


def test_vadere_may_have_one_footstep_and_an_obstacle_over_its_bounds(tmp_path, warnings):
    steps = "".join(f"{r.id} {r.t} {r.x} {r.y}\n" for r in ROWS) + "4 2.0 3.0 1.0\n"
    (tmp_path / "a.traj").write_text("pedestrianId simTime startX-PID1 startY-PID1\n" + steps)
    wall = {"id": 1, "shape": {"type": "RECTANGLE", "x": 4, "y": 8, "width": 1, "height": 5}}
    frame = {"bounds": {"x": 0, "y": 0, "width": 12, "height": 10}, "boundingBoxWidth": 0}
    scenario = {"scenario": {"topography": {"attributes": frame, "obstacles": [wall]}}}
    (tmp_path / "a.scenario").write_text(json.dumps(scenario))
    (recording,) = necs.load_recordings(tmp_path / "a.traj", frame_rate=2.5)
    assert_same(recording.table, pd.concat([CROWD, pd.DataFrame([[4, 2, 3, 1]], columns=[*CROWD])]))
    assert recording.site.walkable.area == pytest.approx(118, abs=0.01)
    assert warnings() == ""


def test_a_table_in_centimetres_is_not_taken_for_boxes(read):
    text = "".join(f"{r.id},{r.row},{100 * r.x},{100 * r.y},175,125\n" for r in ROWS)
    with pytest.raises(necs.NecsError, match="fit no known layout"):
        read(text, frame_rate=2.5, unit="cm")


def test_a_box_in_metres_is_a_footprint(read):
    rows = "".join(f"{r.id},{r.t},{r.x - 0.3},{r.y - 0.3},{r.x + 0.3},{r.y + 0.3}\n" for r in ROWS)
    assert_same(read("id,t,xmin,ymin,xmax,ymax\n" + rows, unit="m"))
    assert_same(read("id,t,xmin_m,ymin_m,xmax_m,ymax_m\n" + rows))


def test_ten_columns_of_boxes_may_hold_classes(read, warnings):
    text = boxes(",1,1,0,0") + "3,9,5,5,90,60,1,4,0,0\n"
    options = {"frame_rate": 2.5, "homography": TWO_CM}
    read(text, **options)
    assert "data.keep='class=1'" in warnings()
    assert_same(read(text, keep="class=1", **options))


def boxes(end):
    """The boxes grow, so that only their bottom centre is where the person is."""
    return "".join(
        f"{r.row},{r.id},{50 * r.x - 10 - r.row},{50 * r.y - 60 - r.row},"
        f"{20 + 2 * r.row},{60 + r.row}{end}\n"
        for r in ROWS
    )


@pytest.mark.parametrize(
    "text",
    [
        boxes(",0.9,-1,-1,-1") + "3,-1,5,5,20,60,0.1,-1,-1,-1\n",
        boxes(",1,1,0.8") + "3,9,5,5,90,60,0,3,1\n",
        boxes(",0.9,-1,-1,-1").replace(",", " "),
        boxes(""),
        boxes(",0.9,-1,-1,-1").replace(",", ";").replace(".", ","),
        "frame,track_id,bb_left,bb_top,bb_width,bb_height\n" + boxes(""),
    ],
    ids=["tracker", "ground truth with a car", "spaces", "six columns", "decimal commas", "header"],
)
def test_a_box_gives_the_feet(read, text, warnings):
    assert_same(read(text, frame_rate=2.5, homography=TWO_CM))
    assert_same(read(text, frame_rate=2.5, pixel_size=0.02), CROWD.eval("y = -y"))
    assert warnings() == ""
    with pytest.raises(necs.NecsError, match=r"data.frame_rate=.*data.homography=.*pixel_size="):
        read(text)


def test_of_stanford_drone_only_pedestrians_in_view_are_kept(read):
    def rows(first_id, lost, kind):
        return "".join(
            f"{first_id + r.id} {50 * r.x - 9:.0f} {50 * r.y - 7:.0f} {50 * r.x + 9:.0f} "
            f'{50 * r.y + 7:.0f} {12 * r.row + 240 * lost} {lost} 0 1 "{kind}"\n'
            for r in ROWS
        )

    text = rows(0, 0, "Pedestrian") + rows(0, 1, "Pedestrian") + rows(3, 0, "Skater")
    options = {"frame_rate": 30, "homography": TWO_CM}
    assert_same(read(text, **options))
    assert len(read(text, keep="class=pedestrian|skater", **options)) == 120
    assert len(read(text, columns={"id": 1, "x": 2, "y": 3, "frame": 6}, **options)) == 60


@pytest.mark.parametrize("frames", [1, 6, 10])
def test_trajnet_counts_rows_in_its_fps_and_predictions_are_left_out(read, frames):
    tracks = [{"f": frames * r.row, "p": r.id, "x": r.x, "y": r.y} for r in ROWS]
    tracks.append(tracks[5] | {"x": 9, "prediction_number": 0})
    records = [*({"track": track} for track in tracks), {"scene": {"id": 0, "fps": 2.5}}]
    text = "\n".join(map(json.dumps, records))
    assert_same(read(text))
    with pytest.raises(necs.NecsError, match="row 62 is cut short"):
        read(text[:-5])


def sumo(crowd, preamble=""):
    bus = '<vehicle id="1" x="40" y="9"/><person id="rider" x="40" y="9"/>'
    steps = (
        f'<timestep time="{t:.2f}">{bus}'
        + "".join(f'<person id="{p:.0f}" x="{x}" y="{y}"/>' for p, _, x, y in rows.to_numpy())
        + "</timestep>"
        for t, rows in crowd.groupby("t")
    )
    return f'<?xml version="1.0"?>\n{preamble}\n<fcd-export>{"".join(steps)}</fcd-export>'


def test_of_sumo_only_people_on_foot_are_kept(read, tmp_path):
    assert_same(read(gzip.compress(sumo(CROWD).encode()), "fcd.xml.gz"))
    (tmp_path / "net.xml").write_text("<net></net>")
    assert len(necs.load_recordings(tmp_path)) == 1
    with pytest.raises(necs.NecsError, match="cut short"):
        read(sumo(CROWD)[:-30])
    with pytest.raises(necs.NecsError, match="XML entities"):
        read(sumo(CROWD, '<!DOCTYPE a [<!ENTITY b "c">]>'))


def in_degrees(x, y):
    """By the radii of curvature of WGS 84 at 5.48° E, 51.44° N, which hold for some metres."""
    latitude, squared = np.radians(51.44), 0.00669438
    across = 6378137 / np.sqrt(1 - squared * np.sin(latitude) ** 2)
    along = across * (1 - squared) / (1 - squared * np.sin(latitude) ** 2)
    return 5.48 + np.degrees(x / across / np.cos(latitude)), 51.44 + np.degrees(y / along)


def test_degrees_become_metres_east_and_north(read, tmp_path):
    globe = CROWD.assign(**dict(zip("xy", in_degrees(CROWD["x"], CROWD["y"]), strict=True)))
    named = globe.rename(columns={"x": "Lon", "y": "lat_deg"}).to_csv(index=False)
    assert_same(read(named), within=1e-3)
    assert_same(read(named, origin=in_degrees(1, 2)), CROWD - [0, 0, 1, 2], within=1e-3)
    assert_same(read(sumo(globe, '<!-- <fcd-output.geo value="true"/> -->')), within=1e-3)
    with pytest.raises(necs.NecsError, match=r"data.unit=deg"):
        read(globe.to_csv(index=False))
    hall = shapely.to_geojson(shapely.box(*in_degrees(0, 0), *in_degrees(12, 10)))
    (tmp_path / "hall.geojson").write_text(hall)
    site = tmp_path / "hall.geojson"
    (recording,) = necs.load_recordings(tmp_path / "tracks.txt", unit="deg", site=site)
    assert recording.site.walkable.bounds == pytest.approx((0, 0, 12, 10), abs=1e-3)


def test_frames_in_tens_and_pixels_are_noticed(read, warnings):
    table = CROWD.assign(t=10 * ROW)[["t", "id", "x", "y"]]
    text = table.to_csv(sep="\t", header=False, index=False)
    assert_same(read(text, frame_rate=25))
    assert warnings() == ""
    read(text, frame_rate=2.5)
    assert "count in tens" in warnings()
    assert "data.frame_rate=25" in warnings()
    pixels = (table * [1, 1, 22, 200]).to_csv(sep="\t", header=False, index=False)
    with pytest.raises(necs.NecsError, match="pixels"):
        read(pixels, frame_rate=2.5)


@pytest.mark.parametrize(
    "content",
    [
        '<?xml version="1.0"?>\n<run>\n' + '<agent ID="1" x="2.5" y="1"/>\n' * 20 + "</run>",
        json.dumps({"people": [{"path": [[1, 2, 3]] * 9}]}, indent=1),
        json.dumps([[1, 2, 3]] * 20_000),
        "2 - splines\n" + ("30 - points\n" + "1.0 3.0 25 90.0 - (2D point, id)\n" * 30) * 2,
        "% 2 tracks\n" + "Size.R1=[20 1 20 1.0];\n PATH.R1=[[10 5 1];[11 5 2];[12 5 3]];\n" * 2,
        "Dear colleague,\nthe tracks follow tomorrow.\n",
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    ],
    ids=["XML", "JSON", "long JSON", "splines", "MATLAB", "prose", "picture"],
)
def test_an_unknown_format_blames_no_row(read, content):
    with pytest.raises(necs.NecsError, match=r"not supported.*TrajNet\+\+") as error:
        read(content)
    assert "row " not in str(error.value)


def test_what_expands_hugely_is_refused_unread(read, tmp_path):
    with pytest.raises(necs.NecsError, match="expands to over 100 times"):
        read(gzip.compress(b"id,t,x,y\n" + b"\n" * 10**7))
    (tmp_path / "site.wkt").write_bytes(gzip.compress(b" " * 2 * 10**7))
    with pytest.raises(necs.NecsError, match="longer than the limit"):
        necs.load_site(tmp_path / "site.wkt")
    np.savez_compressed(array := io.BytesIO(), data=np.zeros((2000, 600, 4), np.int8))
    with pytest.raises(necs.NecsError, match="expands to over 100 times"):
        read(array.getvalue(), "a.npz")
    promise = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6, 4)}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), promise)
    with pytest.raises(necs.NecsError, match="limit"):
        read(header.getvalue(), "a.npy")
    with zipfile.ZipFile(book := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 10**7)
    with pytest.raises(necs.NecsError, match="expands to over 100 times"):
        read(book.getvalue(), "a.xlsx")
