"""The output of Vadere, JuPedSim and SUMO, in the forms that these programs write."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import shapely

import necs

HALL = shapely.box(0, 0, 20, 10)


def vadere(folder, *steps, separator=" "):
    header = "pedestrianId simTime endTime-PID1 startX-PID1 startY-PID1 endX-PID1 endY-PID1"
    lines = [header, *(f"1 {t} {end} {x} 2.5 {to} 2.5" for t, end, x, to in steps)]
    (folder / "a.traj").write_text("\n".join(lines).replace(" ", separator) + "\n")
    return necs.load_recordings(folder / "a.traj", frame_rate=4)[0].table.set_index("t")["x"]


@pytest.mark.parametrize("separator", [" ", ";"])
def test_vaderes_people_stand_between_steps_and_take_the_last(tmp_path, separator):
    x = vadere(
        tmp_path, (0, 0.5, 0, 0.6), (0.5, 1, 0.6, 1.2), (5, 5.5, 1.2, 2), separator=separator
    )
    assert x[[0.25, 1, 3, 5, 5.25, 5.5]].tolist() == pytest.approx([0.3, 1.2, 1.2, 1.2, 1.6, 2])
    assert x.index[-1] == 5.5


def test_vaderes_steps_may_be_interrupted_or_end_in_a_teleport(tmp_path):
    x = vadere(tmp_path, (0, 1, 0, 1.2), (0.5, 1, 0.6, 1.2), (1, 1.5, -9, -8.4))
    assert x.tolist() == pytest.approx([0, 0.3, 0.6, 0.9, -9, -8.7, -8.4], abs=1e-5)
    with pytest.raises(necs.NecsError, match="row 3 has an endTime before its simTime"):
        vadere(tmp_path, (0, 1, 0, 1.2), (1, 0.5, 1.2, 2))


def jupedsim(path, version, floors):
    """The `floors` hold for equal shares of 20 frames."""
    with closing(sqlite3.connect(path)) as database:
        rows = pd.DataFrame({"frame": range(20), "id": 1, "pos_x": 1 + np.arange(20) / 4})
        rows.assign(pos_y=2.0).to_sql("trajectory_data", database, index=False)
        metadata = pd.DataFrame({"key": ["version", "fps"], "value": [str(version), "5.0"]})
        metadata.to_sql("metadata", database, index=False)
        texts = [shapely.GeometryCollection([floor]).wkt for floor in floors]
        geometry = pd.DataFrame({"hash": -np.arange(len(floors)), "wkt": texts})
        geometry.to_sql("geometry", database, index=False)
        if version > 1:
            frames = rows[["frame"]].assign(geometry_hash=-(np.arange(20) * len(floors) // 20))
            frames.to_sql("frame_data", database, index=False)
    return path


@pytest.mark.parametrize("version", [1, 2, 3])
def test_jupedsim_brings_its_site_in_every_version(tmp_path, warnings, version):
    (recording,) = necs.load_recordings(jupedsim(tmp_path / "a #1.sqlite", version, [HALL]))
    assert recording.site.walkable.equals(HALL)
    assert (len(recording.table), warnings()) == (20, "")


def test_a_geometry_that_changes_is_mentioned(tmp_path, warnings):
    file = jupedsim(tmp_path / "a.sqlite", 3, [HALL - shapely.box(9, 0, 11, 6), HALL])
    assert necs.load_recordings(file)[0].site.walkable.equals(HALL)
    assert re.search(r"geometry changes in time, first at 2 s.*12\.0 m²", warnings())


def test_runs_on_different_floors_do_not_become_one_site(tmp_path, warnings):
    jupedsim(tmp_path / "hall.sqlite", 2, [HALL])
    jupedsim(tmp_path / "column.sqlite", 2, [HALL - shapely.box(9, 4, 10, 5)])
    assert not necs.load_recordings(tmp_path)[0].site.walled
    assert "data=several" in warnings()
    jupedsim(tmp_path / "corridor.sqlite", 2, [shapely.box(0, 1, 40, 3)])
    with pytest.raises(necs.NecsError, match=r"different floors.*corridor.*data=several"):
        necs.load_recordings(tmp_path)
    assert len(necs.load_recordings(tmp_path, site=necs.Site("hall", HALL))) == 3


CLOCK = ["23:59:58", "23:59:59", "24:00:00", "1:00:00:01", "1:00:00:02.00"]


def assert_two_walk(file, **options):
    table = necs.load_recordings(file, **options)[0].table
    assert table["id"].tolist() == ["a"] * 5 + ["b"] * 5
    assert table["t"].tolist() == 2 * list(range(86_398, 86_403))
    assert table["x"].tolist() == 2 * [1.25 * step for step in range(5)]


def traffic():
    rows = []
    for step, time in enumerate(CLOCK):
        rows += [
            ("vehicle", time, "bus", 14.0 * step, 9.5, "coach", "e_1", None),
            ("person", time, "rider", 14.0 * step, 9.5, "slow", None, "e"),
            ("person", time, "a", 1.25 * step, 1.5, "slow", None, "e"),
            ("person", time, "b", 1.25 * step, 3.5, "brisk", None, "e"),
        ]
    return pd.DataFrame(rows, columns=["tag", "time", "id", "x", "y", "type", "lane", "edge"])


def test_sumos_clock_passes_midnight(tmp_path):
    steps = (
        f'<timestep time="{time}">'
        + "".join(f'<{r.tag} id="{r.id}" x="{r.x}" y="{r.y}"/>' for r in rows.itertuples())
        + "</timestep>"
        for time, rows in traffic().groupby("time", sort=False)
    )
    (tmp_path / "fcd.xml").write_text(f"<fcd-export>{''.join(steps)}</fcd-export>")
    assert_two_walk(tmp_path / "fcd.xml")


@pytest.mark.parametrize("day", ["1:", "1.", "1 day, ", "1 days "])
def test_a_plain_tables_clock_may_count_days(tmp_path, day):
    table = traffic().query("id in ['a', 'b']")[["time", "id", "x", "y"]]
    table["time"] = table["time"].str.replace("^1:", day, regex=True)
    table.to_csv(tmp_path / "a.csv", index=False)
    assert_two_walk(tmp_path / "a.csv")


@pytest.mark.parametrize("prefix", ["side by side", "vehicle_", "person_", "timestep_vehicle_", ""])
def test_of_sumos_tables_only_people_on_foot_are_kept(tmp_path, warnings, prefix):
    rows = traffic().assign(angle=90.0, pos=0.0, slope=0.0)
    own = rows.drop(columns=["tag", "time"])
    parts = [own.add_prefix(prefix)]
    if prefix == "side by side":
        parts = [own[rows["tag"] == tag].add_prefix(f"{tag}_") for tag in ("vehicle", "person")]
    time = "timestep_time" if prefix else "time"
    table = pd.concat([rows["time"].rename(time), *parts], axis=1)
    table = pd.concat([pd.DataFrame({time: ["23:59:57"]}), table])  # when nobody is there
    table.to_csv(tmp_path / "a.csv", sep=";", index=False)
    table.to_csv(tmp_path / "b.csv", sep="\t", decimal=",", encoding="utf-16")
    table.to_parquet(tmp_path / "c.parquet", index=False)
    for file in tmp_path.iterdir():
        assert_two_walk(file)
    assert warnings() == ""


def test_a_table_of_sumos_without_lanes_is_warned_of(tmp_path, warnings):
    table = traffic()[["time", "id", "x", "y", "type"]].query("id != 'rider'")
    table = table.add_prefix("vehicle_").rename(columns={"vehicle_time": "timestep_time"})
    table.to_csv(tmp_path / "a.csv", sep=";", index=False)
    assert_two_walk(tmp_path / "a.csv", keep="type=slow|brisk")
    assert warnings() == ""
    necs.load_recordings(tmp_path / "a.csv")
    assert "no lanes to tell vehicles by" in warnings()
