"""Which rows are people on this floor, and which files are one crowd."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely

import necs

PERSON, ROW = np.divmod(np.arange(80), 20)
CROWD = pd.DataFrame({"id": PERSON, "t": ROW / 2, "x": 0.625 * ROW, "y": 1.5 * PERSON + ROW / 100})
LAST = PERSON == 3


@pytest.fixture
def read(tmp_path):
    def read(tables, **options):
        for name, table in (tables if isinstance(tables, dict) else {"a": tables}).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            table.to_csv(tmp_path / f"{name}.csv", index=False)
        return [
            recording.table[[*CROWD]] for recording in necs.load_recordings(tmp_path, **options)
        ]

    return read


def assert_same(tables, expected=CROWD):
    assert len(tables) == 1
    assert tables[0].to_numpy(float) == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(
    ("column", "people", "other"),
    [
        ("agent_type", "Pedestrian", "car"),
        ("Class ID", 0, 2),
        ("label", "voetganger", "fiets"),
        ("name", "person", "car"),
        ("mode", "pedestrian", "bicycle"),
        ("lost", 0, 1),
        ("is_confirmed", True, False),
        ("track state", "confirmed", "tentative"),
        ("confidence", 0.9, 0.05),
        ("Floor", "ground floor", "gallery"),
        ("z", 1.7, 5.9),
        ("id", PERSON, -1),
    ],
)
def test_other_rows_are_warned_of_with_the_option_that_leaves_them_out(
    read, warnings, column, people, other
):
    table = CROWD.assign(**{column: np.where(LAST, other, people)})
    assert len(read(table)[0]) == 80
    said = warnings()
    assert_same(read(table, keep=re.search(r"data.keep='(.*)'", said)[1]), CROWD[~LAST])
    assert warnings() == said


@pytest.mark.parametrize("keep", ["type!=cars", "type!=car,bus", "type!=car or bus"])
def test_a_condition_that_misses_does_not_silence_the_warning(read, warnings, keep):
    read(CROWD.assign(type=np.where(LAST, "car", "person")), keep=keep)
    assert "data.keep='type=person'" in warnings()


def test_peoples_names_are_no_classes(read, warnings):
    assert_same(read(CROWD.assign(name=np.where(LAST, "Ada", "Bo"))))
    assert warnings() == ""


def test_kinds_of_people_are_not_warned_of(read, warnings):
    read(CROWD.assign(type=np.where(LAST, "child", "adult"), z=np.where(LAST, 1.1, 1.9), score=0.8))
    assert warnings() == ""


def test_rows_are_chosen_before_they_are_checked(read, warnings):
    table = pd.concat([CROWD.assign(level=0), CROWD.assign(level=1, y=9.0)])
    with pytest.raises(necs.NecsError, match="conflicting"):
        read(table)
    assert "data.keep='level=0'" in warnings()
    assert_same(read(table.replace({"y": {9.0: "lost"}}), keep="level=0.0"))


@pytest.mark.parametrize(
    ("keep", "expected"),
    [("t>=2 and id!=0|1", "t >= 2 and id > 1"), ("4 < 3", "y < 3"), ("ID == 2", "id == 2")],
)
def test_conditions_agree_with_pandas(read, tmp_path, keep, expected):
    assert_same(read(CROWD, keep=keep), CROWD.query(expected))
    CROWD.to_parquet(file := tmp_path / "b.parquet")
    assert_same([necs.load_recordings(file, keep=keep)[0].table], CROWD.query(expected))


@pytest.mark.parametrize(
    ("keep", "message"),
    [("person", "not valid"), ("x>a", "not valid"), ("a=1", "not among"), ("id=9", "holds '0'")],
)
def test_a_bad_condition_is_named(read, keep, message):
    with pytest.raises(necs.NecsError, match=message):
        read(CROWD, keep=keep)


@pytest.mark.parametrize("label", ["Total", "Grand Total:", "Mean", "Yhteensä"])
@pytest.mark.parametrize("prefix", ["", "P"])
def test_a_row_of_totals_is_nobody(read, warnings, label, prefix):
    table = CROWD.assign(id=prefix + CROWD["id"].astype(str))
    (found,) = read(pd.concat([table, CROWD.sum().to_frame().T.assign(id=label)]))
    assert (len(found), found["id"].nunique()) == (80, 4)
    assert "totals were left out: row 82" in warnings()


NAMED = CROWD.assign(id=np.array(["Ada", "Average Joe", "Sum Li", "Total"])[PERSON])


@pytest.mark.parametrize("order", [["id", "t"], ["t", "id"], ["t", "y"]])
def test_people_may_have_names_like_totals(read, warnings, order):
    assert len(read(NAMED.sort_values(order))[0]) == 80
    assert len(read(NAMED[PERSON > 1].sort_values(order))[0]) == 40
    assert warnings() == ""


@pytest.mark.parametrize("time", [np.nan, 380])
def test_a_total_is_told_from_somebody_of_that_name(read, warnings, time):
    total = NAMED[["x", "y"]].sum().to_frame().T.assign(id="Total", t=time)
    assert len(read(pd.concat([NAMED, total]))[0]) == 80
    assert "1 row(s) of totals were left out: row 82" in warnings()


@pytest.mark.parametrize(
    ("by", "label", "statistic"),
    [
        ("id", "Subtotal", "sum"),
        ("id", "Total", "max"),
        ("id", "{} Total", "sum"),
        ("t", "Total", "sum"),
        ("t", "Average", "mean"),
    ],
)
def test_totals_between_the_rows_are_nobody(read, by, label, statistic):
    parts = []
    for key, rows in CROWD.groupby(by):
        total = rows.agg([statistic]).assign(**{by: key}).assign(id=label.format(key))
        parts += [rows, total]
    assert_same(read(pd.concat(parts)))


def test_somebody_may_be_called_max(read):
    assert len(read(CROWD.assign(id=np.where(LAST, "Max", "P" + CROWD["id"].astype(str))))[0]) == 80


def test_a_bare_number_among_three_decimals_is_no_sign_of_thousands(read):
    x = np.round(2 + 0.625 * ROW, 3)
    cells = [f"{value:.3f}".removesuffix(".000") for value in x]
    assert_same(read(CROWD.assign(x=cells)), CROWD.assign(x=x))


PARTINGS = {
    "each holds one person": {f"p{person}": rows for person, rows in CROWD.groupby("id")},
    "each begins where another ends": {"a": CROWD.query("t <= 4"), "b": CROWD.query("t >= 4")},
}


@pytest.mark.parametrize("sign", PARTINGS)
def test_files_of_one_crowd_are_noticed_and_joined(read, warnings, sign):
    assert_same(read(PARTINGS[sign], one_crowd=True))
    assert len(read(PARTINGS[sign], one_crowd=False)) == len(PARTINGS[sign])
    assert warnings() == ""
    read(PARTINGS[sign])
    assert re.search(f"{sign}.*data.one_crowd=true", warnings())


def test_files_without_ids_are_people_named_after_them(read):
    crowd = CROWD.assign(x=CROWD["x"].mask(LAST, 3 + ROW / 1e4), y=CROWD["y"].mask(LAST, 5))
    assert_same(read({str(k): rows.drop(columns="id") for k, rows in crowd.groupby("id")}), crowd)


def test_one_file_of_many_people_needs_its_ids(read):
    with pytest.raises(necs.NecsError, match=r"'wie'.*data.columns.id="):
        read(CROWD.rename(columns={"id": "wie"}))


def test_files_that_use_one_id_at_one_time_keep_their_people_apart(read):
    (table,) = read({"a": CROWD, "b": CROWD.eval("y = y + 9")}, one_crowd=True)
    assert set(table["id"]) == {f"{file}:{person}" for file in "ab" for person in range(4)}


def test_each_folder_is_a_crowd(read):
    people = PARTINGS["each holds one person"]
    files = {f"{run}/{name}": rows for run in "ab" for name, rows in people.items()}
    assert [len(table) for table in read(files, one_crowd=True)] == [80, 80]


def test_companions_in_files_of_their_own_stay_a_group(read, tmp_path):
    crowd = CROWD.assign(party=np.array(["", "b", "a", "b"])[PERSON])
    read({str(person): rows for person, rows in crowd.groupby("id")})
    (recording,) = necs.load_recordings(tmp_path, one_crowd=True, columns={"group": "party"})
    assert recording.table.groupby("id")["group"].first().tolist() == [-1, 0, 1, 0]


@pytest.mark.parametrize(
    ("column", "below", "above", "keep"),
    [
        ("Floor", 0, 1, "Floor=0"),
        ("level", "hall", "gallery", "level=hall"),
        ("z", 1.7, 5.2, "z<3"),
    ],
)
def test_recordings_of_different_floors_get_no_common_site(
    read, warnings, column, below, above, keep
):
    files = {"a": CROWD.assign(**{column: below}), "b": CROWD.assign(**{column: above})}
    with pytest.raises(necs.NecsError, match=r"different floors.*data=several"):
        read(files)
    assert_same(read(files, keep=keep))
    assert "leaves no row of 1 file(s): b.csv" in warnings()
    assert len(read(files, site=necs.Site("hall", shapely.box(-1, -1, 13, 6)))) == 2
    assert "may be of different floors" in warnings()
    read(files | {"b": files["b"].eval("y = y + 0.7")}, one_crowd=True)
    assert "its files are put on one floor" in warnings()


@pytest.mark.parametrize(
    ("names", "shift", "said"),
    [
        (["floor_1", "floor_2"], 0, "names speak of floor1 and floor2"),
        (["Ground floor/a", "1st floor/b"], 0, "names speak of 1stfloor and groundfloor"),
        (["a", "b"], 50, "lie over 10 m apart"),
        (["floor_1_monday", "floor_01_friday"], 15, ""),
    ],
)
def test_hints_of_different_floors_are_warned_of(read, warnings, names, shift, said):
    crowd = CROWD.assign(floor=1, z=1.7)
    read({names[0]: crowd, names[1]: crowd.assign(x=crowd["x"] + shift, z=1.2)})
    assert said in warnings()
    assert bool(said) == bool(warnings())
