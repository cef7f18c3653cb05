import json

import numpy as np
import pandas as pd
import pedpy
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import necs
from tests.builders import ROOM, walkers

TABLE = walkers(6, duration=20)
FRAMED = TABLE.assign(frame=(2 * TABLE["t"]).astype(int), z=0.0, v=0.3)


def assert_same(table, expected=TABLE, within=1e-6):
    columns = ["id", "t", "x", "y"]
    assert table[columns].to_numpy() == pytest.approx(expected[columns].to_numpy(), abs=within)


def save(path, columns, table=FRAMED, header=""):
    path.parent.mkdir(exist_ok=True, parents=True)
    np.savetxt(path, table[columns.split()], header=header)
    return path


def test_layouts_without_a_header_are_told_apart(tmp_path):
    for columns in ("frame id x y", "frame id x z y v z v"):
        (recording,) = necs.load_recordings(save(tmp_path / "a.txt", columns), frame_rate=2)
        assert_same(recording.table)
    for columns in ("id frame x y", "id frame x y z"):
        file = save(tmp_path / "b.txt", columns, FRAMED.eval("x = 100 * x\ny = 100 * y"))
        with pytest.raises(necs.NecsError, match=r"data.frame_rate=.*data.unit="):
            necs.load_recordings(file)
        assert_same(necs.load_recordings(file, frame_rate=2, unit="cm")[0].table)
    with pytest.raises(necs.NecsError, match=r"6 columns fit no known layout"):
        necs.load_recordings(save(tmp_path / "c.txt", "z v id frame x y"))


@pytest.mark.parametrize(
    "header",
    ["framerate: 2 fps\nid frame x/m y/m z/m", "framerate: 2\nX,Y: in metres\nPersID\tFR\tX\tY\tZ"],
)
def test_a_juelich_header_says_all(tmp_path, header):
    file = save(tmp_path / "run.txt", "id frame x y z", header=header)
    assert_same(necs.load_recordings(file)[0].table)
    file.write_text(file.read_text() + "7 8 0.5\n")
    with pytest.raises(necs.NecsError, match=r"row 14. has 3 cells.*cut short"):
        necs.load_recordings(file)


@pytest.mark.parametrize("title", ["Two-way flow in a corridor", "Run 3 of 12", "- - m m m"])
def test_a_title_above_bare_numbers_is_passed_over(tmp_path, title):
    file = save(tmp_path / "run.txt", "id frame x y z")
    file.write_text(f"{title}\n{file.read_text()}")
    assert_same(necs.load_recordings(file, frame_rate=2, unit="m")[0].table)


def test_an_obstacle_may_overshoot_the_wall(tmp_path):
    (tmp_path / "a.wkt").write_text(f"{shapely.box(0, 0, 9, 4)} {shapely.box(4, -0.1, 5, 3)}")
    assert necs.load_site(tmp_path / "a.wkt").walkable.area == pytest.approx(33)


def test_groups_reach_the_simulator(tmp_path):
    save(tmp_path / "scene/obsmat.txt", "frame id x z y v z v")
    save(tmp_path / "scene/the same again.txt", "frame id x y")
    (tmp_path / "scene/groups.txt").write_text(" 0 1\n\n5\n1 2 2\n3 99\n")
    (segment,) = necs.load_data("eth", path=tmp_path, frame_rate=2, segment_length=30).split("all")
    group = segment.tracks.people.group.tolist()
    assert (segment.source, group[3:]) == ("scene", [-1] * 3)
    assert group[0] == group[1] == group[2] >= 0


def test_prepared_segments_keep_their_splits_and_swap_their_axes(tmp_path):
    array = np.full((3, 600, 4), np.nan)
    array[:2, 100:, 0] = [[-7000], [2000]]
    array[:2, 100:, 1] = 70_000 - 100 * np.arange(500)
    for split in ("train", "val", "test"):
        (tmp_path / split).mkdir()
        np.savez(tmp_path / split / "0.npz", data=array)
    np.save(tmp_path / "train/1.npy", array)
    data = necs.load_data("eindhoven_segments", path=tmp_path)
    assert [len(data.split(name)) for name in ("train", "val", "test")] == [2, 1, 1]
    first = necs.replay(data.split("val")).table.iloc[0]
    assert (first["id"], first["t"], first["x"], first["y"]) == ("val/0.npz:0", 11, 69, -7)
    np.save(tmp_path / "train/1.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(necs.NecsError, match=r"1.npy: .*no NumPy array of numbers"):
        necs.load_data("file", path=tmp_path)


def test_other_simulators_are_read(tmp_path):
    rows = TABLE.itertuples(index=False)
    (tmp_path / "viswalk.pp").write_text(
        "$VISION\n* A comment\n$PEDESTRIAN:NO;SIMSEC;COORDCENTX;COORDCENTY\n"
        + "".join(f"{person};{t};{x};{y}\n" for person, t, x, y in rows)
    )
    occupants = {
        person: {t: {"position": {"x": x, "y": y}} for _, t, x, y in own.to_numpy()}
        for person, own in TABLE.groupby("id")
    }
    (tmp_path / "pathfinder.json").write_text(json.dumps(occupants))
    TABLE.set_axis(["pedID", "time", "posX", "posY"], axis=1).to_csv(tmp_path / "crowdit.csv")
    for name in ("viswalk.pp", "pathfinder.json", "crowdit.csv"):
        assert_same(necs.load_recordings(tmp_path / name)[0].table)


def test_a_folder_or_pattern_gives_one_recording_a_file(tmp_path):
    folder = tmp_path / "runs [1]"
    folder.mkdir()
    for name in ("a.csv", "b.CSV", "._a.csv"):
        TABLE.to_csv(folder / name)
    (folder / "README.txt").write_text("Two runs.")
    for path in (folder, tmp_path / "*/*.[cC]*"):
        first, second = necs.load_recordings(path)
        assert (first.table["id"][0], second.table["id"][0]) == ("a:0", "b:0")
    with pytest.raises(necs.NecsError, match="does not exist"):
        necs.load_recordings(tmp_path / "*.parquet")


@given(
    suffix=st.sampled_from([".csv", ".parquet", ".txt"]),
    interval=st.sampled_from([0.04, 1 / 16, 1 / 30, 0.4, 2 / 3]),
    start=st.sampled_from([0, -3, 0.28, 1.7e9 + 0.013]),
    phase=st.sampled_from([0, 0.1]),
)
def test_what_is_written_reads_back(tmp_path_factory, suffix, interval, start, phase):
    table = walkers(3, interval=interval, duration=14)
    table["t"] += start + phase * interval * table["id"]
    (file,) = necs.write_tracks(table, tmp_path_factory.getbasetemp() / f"written{suffix}")
    assert_same(necs.load_recordings(file, site=ROOM)[0].table, table, within=2e-6)


def test_a_formula_stays_text_and_reads_back(tmp_path):
    names = np.array(["=1+1", "+x", "-x", "@x", "'=quoted", "it's"])
    table = TABLE.assign(id=names[TABLE["id"]])
    for file in (tmp_path / "a.csv", tmp_path / "a.txt"):
        text = pd.read_csv(necs.write_tracks(table, file)[-1])
        assert not text.get("name", text["id"]).str.match("[=+@-]").any()
    assert set(necs.load_recordings(tmp_path / "a.csv")[0].table["id"]) == set(names)


def test_pedpy_loads_our_text_and_objects(tmp_path):
    recording = necs.Recording(TABLE, ROOM, "walkers")
    (file,) = necs.write_tracks(recording, tmp_path / "tracks.txt")
    tracks, area = necs.to_pedpy(recording)
    for loaded in (tracks, pedpy.load_trajectory_from_txt(trajectory_file=file)):
        assert loaded.frame_rate == 2
        back = necs.from_pedpy(loaded, area)
        assert_same(back.table)
        assert back.site.walkable.equals(ROOM.walkable)


def test_a_site_is_the_same_from_yaml_wkt_and_geojson(tmp_path):
    shapes = [shapely.box(0, 0, 20, 10), shapely.box(9, 4, 11, 6), *ROOM.exits]
    features = [{"type": "Feature", "geometry": x.__geo_interface__} for x in shapes]
    texts = {
        "room.yaml": f"walkable: {ROOM.walkable}\nexits: ['{ROOM.exits[0]}']",
        "room.wkt": "\n".join(map(str, shapes)),
        "all.wkt": str(shapely.GeometryCollection([ROOM.walkable, *ROOM.exits])),
        "room.geojson": json.dumps({"type": "FeatureCollection", "features": features}),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text, encoding="utf-16")
        site = necs.load_site(tmp_path / name)
        assert site.walkable.equals(ROOM.walkable)
        assert site.exits == ROOM.exits
        (tmp_path / name).write_text(text[:-9])
        with pytest.raises(necs.NecsError, match=f"{name} is no site"):
            necs.load_site(tmp_path / name)


@pytest.mark.parametrize("radius", [4, 15, 60])
def test_a_proposed_site_holds_the_tracks_but_not_a_void_or_a_stray(tmp_path, radius):
    angle = np.arange(0, 6.3, 0.5 / radius)
    lanes = np.random.default_rng(0).uniform(-1, 1, 12)
    ring = pd.concat(
        pd.DataFrame({"id": person, "t": angle * radius}).assign(
            x=(radius + lane) * np.cos(angle), y=(radius + lane) * np.sin(angle)
        )
        for person, lane in enumerate(lanes)
    )
    stray = pd.DataFrame({"id": [99], "t": 0, "x": 5e6, "y": 0})
    file = tmp_path / "ring.parquet"
    pd.concat([ring, stray]).to_parquet(file)
    floor = necs.load_recordings(file)[0].site.walkable
    assert shapely.intersects_xy(floor, ring["x"], ring["y"]).mean() > 0.999
    assert not shapely.intersects_xy(floor, [0, 5e6], [0, 0]).any()
