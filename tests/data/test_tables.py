"""One small table, saved in the ways that people save tables."""

import gzip
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import necs
from necs import limits

PERSON, ROW = np.divmod(np.arange(60), 20)
TABLE = pd.DataFrame(
    {
        "id": np.array(["Zoë", "=Bo", "#7"])[PERSON],
        "t": PERSON + ROW / 2,
        "x": np.round(0.625 * ROW, 3),
        "y": np.round(PERSON - 1.25 + 0.011 * ROW, 3),
    }
).sort_values(["id", "t"], ignore_index=True)
NUMBERED = TABLE.assign(id=pd.factorize(TABLE["id"])[0])
CSV = TABLE.to_csv(index=False)
HEADER, *LINES = CSV.splitlines(keepends=True)
STAMPS = pd.Timestamp("2024-03-13 09:00") + pd.to_timedelta(TABLE["t"], "s")
EPOCH = 1_710_320_400


@pytest.fixture
def read(tmp_path):
    def read(content, name="tracks.csv", **options):
        file = tmp_path / name
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return necs.load_recordings(file, **options)[0].table

    return read


def assert_same(table, expected=TABLE):
    assert table["id"].tolist() == expected["id"].tolist()
    assert table[["t", "x", "y"]].to_numpy() == pytest.approx(
        expected[["t", "x", "y"]].to_numpy(), abs=1e-6, rel=0
    )


SAVINGS = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "code page": CSV.encode("cp1252"),
    "decomposed accents": CSV.replace("ë", "e\u0308"),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "padded decimal commas": TABLE.to_csv(index=False, sep=";", decimal=",", float_format="%.3f"),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "capitals": HEADER.upper() + "".join(LINES),
    "long names": "Track ID,Time (s),Position X [m],posY\n" + "".join(LINES),
    "title": "Hall 2, north\nexported,13 March\n\n" + CSV,
    "units row": HEADER + "-,s,m,[m]\n" + "".join(LINES),
    "blank rows": HEADER + "\n,,,\n  \n".join(LINES) + ",,,",
    "unsorted": HEADER + "".join(LINES[::-1]),
    "repeated rows": CSV + LINES[3],
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "old line ends": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "row numbers and more": TABLE[["y", "x", "t", "id"]].assign(note="a, b").to_csv(),
    "a counter called sample": TABLE.assign(sample=ROW).to_csv(index=False),
    "a title with units": "Height unit: cm\n" + CSV,
    "typographic minus": CSV.replace("-", "−"),
    "milliseconds and mm": TABLE.assign(
        t=1000 * TABLE["t"], x=1000 * TABLE["x"], y=100 * TABLE["y"]
    )
    .set_axis(["id", "time_ms", "x_mm", "y_cm"], axis=1)
    .to_csv(index=False),
    "frames": "# video: run_12fps.mp4, 25 fps\n# frame rate: 2\n"
    + TABLE.eval("t = 2 * t").rename(columns={"t": "Frame"}).to_csv(index=False),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_resaving_changes_nothing(read, saving):
    assert_same(read(SAVINGS[saving]))


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (STAMPS, EPOCH),
        ((STAMPS + pd.Timedelta(hours=1)).dt.strftime("%Y-%m-%dT%H:%M:%S.%f+01:00"), EPOCH),
        (STAMPS.dt.strftime("%d/%m/%Y %H:%M:%S.%f").str.removesuffix(".000000"), EPOCH),
        (STAMPS.dt.strftime("%m/%d/%Y %H:%M:%S.%f"), EPOCH),
        (STAMPS.dt.strftime("%H:%M:%S,%f"), 9 * 3600),
        (1000 * (EPOCH + TABLE["t"]), EPOCH),
    ],
)
def test_timestamps_become_seconds(read, times, start):
    assert_same(read(TABLE.assign(t=times)), TABLE.eval(f"t = t + {start}"))


def test_a_date_column_keeps_days_apart(read):
    days = np.where(TABLE["id"] == "Zoë", "2024-03-14", "2024-03-13")
    table = read(TABLE.assign(date=days, t=STAMPS.dt.strftime("%H:%M:%S.%f")))
    assert_same(table, TABLE.assign(t=TABLE["t"] + EPOCH + 86_400 * (TABLE["id"] == "Zoë")))


def test_a_recording_runs_on_past_midnight(read):
    times = (STAMPS + pd.Timedelta("14:59:55")).dt.strftime("%H:%M:%S.%f")
    assert_same(read(TABLE.assign(t=times)), TABLE.eval("t = t + 86395"))


def test_a_time_column_wins_over_a_given_frame_rate(read, warnings):
    assert_same(read(TABLE.assign(frame=2 * TABLE["t"]), frame_rate=3))
    assert "data.frame_rate is not used" in warnings()


def test_those_who_walk_alone_are_no_group(read):
    for alone in ("", "-1.0", "NA"):
        table = read(
            TABLE.assign(g=np.where(TABLE["id"] == "Zoë", "a", alone)), columns={"group": "g"}
        )
        assert table.groupby("id")["group"].first().tolist() == [-1, -1, 0]


def test_an_unclear_date_is_asked_about(read):
    table = TABLE.assign(t=STAMPS.dt.strftime("02/03/2024 %H:%M:%S.%f"))
    with pytest.raises(necs.NecsError, match=r"row 2 .*data.time_format"):
        read(table)
    assert read(table, time_format="%d/%m/%Y %H:%M:%S.%f")["t"].min() == EPOCH - 11 * 86_400


def test_parquet_and_workbooks_are_known_by_their_content(read, tmp_path):
    stamped, expected = TABLE.assign(t=STAMPS), TABLE.eval(f"t = t + {EPOCH}")
    assert_same(read(stamped.to_parquet(), "tracks.dat"), expected)
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("run")
    for row in [["A title"], [], [None, *TABLE], *([None, *r] for r in stamped.to_numpy())]:
        sheet.append(row)
    for cell in sheet["B"]:
        cell.data_type = "s"  # or =Bo would be a formula
    book.save(tmp_path / "book.xlsx")
    assert_same(read((tmp_path / "book.xlsx").read_bytes(), "BOOK.XLS"), expected)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(necs.NecsError, match=r"'run', 'run Copy', with data.sheet="):
        necs.load_recordings(tmp_path / "book.xlsx")
    assert_same(necs.load_recordings(tmp_path / "book.xlsx", sheet="run")[0].table, expected)


def test_columns_can_be_named_or_numbered(read):
    dutch = "wie,wanneer,oost,noord\n" + "".join(LINES)
    with pytest.raises(necs.NecsError, match=r"'wie', 'wanneer'.*data.columns.id="):
        read(dutch)
    assert_same(read(dutch, columns={"id": "Wie", "t": "wanneer", "x": "oost", "y": "noord"}))
    numbers = {"id": 1, "t": 2, "x": 3, "y": 4}
    assert_same(read(dutch, columns=numbers))
    spaced = TABLE.replace("#7", "7")
    assert_same(
        read(spaced[::-1].to_csv(index=False, header=False, sep=" "), columns=numbers), spaced
    )
    assert_same(read(NUMBERED.to_csv(index=False, header=False), columns=numbers), NUMBERED)


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (["1.0", "2", "3.000e+00"], [1, 2, 3]),
        (["007", "7", "8"], ["007", "7", "8"]),
        ([str(2**60 + n) for n in range(3)], [2**60 + n for n in range(3)]),
        (["1.000", "1.001", "NA"], ["1.000", "1.001", "NA"]),
    ],
)
def test_ids_stay_apart(read, ids, expected):
    table = read(NUMBERED.assign(id=np.array(ids)[NUMBERED["id"]]))
    assert table["id"].unique().tolist() == expected


def test_pixels_take_a_homography(read, tmp_path):
    matrix = np.array([[0.02, 0.001, -3], [0, -0.03, 9], [0, 1e-4, 1]])
    u, v, w = np.linalg.inv(matrix) @ np.array([TABLE["x"], TABLE["y"], np.ones(60)])
    pixels = TABLE.assign(x=u / w, y=v / w).rename(columns={"x": "x_px", "y": "y_px"})
    with pytest.raises(necs.NecsError, match=r"data.homography="):
        read(pixels)
    np.savetxt(tmp_path / "H.txt", matrix)
    assert_same(read(pixels, homography=tmp_path / "H.txt"))
    assert_same(read(pixels, homography=matrix.tolist()))


def test_a_map_grid_needs_an_origin(read):
    far = TABLE.eval("x = x + 500000")
    with pytest.raises(necs.NecsError, match=r"data.origin=\[500006,"):
        read(far)
    assert_same(read(far, origin=[500_000, 0]))


def with_row(row, text):
    return HEADER + "".join([*LINES[: row - 2], text + "\n", *LINES[row - 1 :]])


FIXED = TABLE.to_csv(index=False, float_format="%.3f")
MISTAKES = {
    "row 5 has 'n/a'.* 'x'": with_row(5, "#7,3.5,n/a,0"),
    "row 6 has nothing in the column 'y'": with_row(6, "#7,4,1,"),
    "row 7 has 'inf'": with_row(7, "#7,4.5,inf,0"),
    "row 8 has nothing in the column 'id'": with_row(8, ",5,1,0"),
    "row 62 has 'Note'": NUMBERED.to_csv(index=False) + "Note,345,356,-9\n",
    "row 9 has 6 cells": with_row(9, "Zoë,5,1,5,0,25"),
    "row 10 opens a quote": with_row(10, '"Zoë,5,1,0'),
    "rows 2 and 62 are conflicting": CSV + "#7,2,9,9\n",
    "cut short in row 61": CSV[: CSV.rindex(",")],
    "is cut short in row 61": FIXED[:-3],
    "gzip archive is cut short": gzip.compress(CSV.encode())[:-30],
    "cut short, damaged, or no Parquet": TABLE.to_parquet()[:-9],
    "no .xlsx workbook": b"PK\x03\x04 and no more",
    "row 4 has '1,250', whose mark": TABLE.assign(x=[f"{1e3 * x:,.0f}" for x in TABLE["x"]]),
    "row 4 has '1.250', whose mark": TABLE.assign(
        x=[f"{1e3 * x:,.0f}".replace(",", ".") for x in TABLE["x"]]
    ),
    "'id' and 'track_id' could each be id": TABLE.assign(track_id=1),
    "give data.frame_rate=": TABLE.rename(columns={"t": "frame"}),
    "data.unit=cm.*give data.time_unit= and data.unit=": TABLE.eval("x = 100 * x"),
    "data.time_unit=ms": TABLE.eval("t = 1000 * t"),
    "500 s apart.*data.time_unit= and data.unit=": TABLE.eval("t = 1000 * t\nx = 1000 * x"),
    "row 2 has '1,000', whose mark": TABLE.assign(x=[f"{1e3 * x + 1e3:,.0f}" for x in TABLE["x"]]),
    "1.23457E.11 has lost digits": TABLE.assign(id="1.23457E+11"),
    "row 60 opens a quote": with_row(60, '"Zoë,5,1,0'),
    "data.columns.recording=": pd.concat([TABLE.assign(run=1), TABLE.eval("run = 2\ny = y + 1")]),
    "365 days.*row 62": CSV + "Zoë,31536000,0,0\n",
    "row 1 is longer than": "x" * 10**7,
    "pickle": pickle.dumps(TABLE),
    "it is empty": "",
    "header but no rows": HEADER,
    "NUL": bytes(range(256)),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(read, message):
    with pytest.raises(necs.NecsError, match=f"tracks.csv: .*{message}"):
        read(MISTAKES[message])


@pytest.mark.parametrize("limit", ["ROWS", "PEOPLE_AT_ONCE"])
def test_limits_refuse(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(necs.NecsError, match="limit"):
        read(CSV)


def test_bad_rows_are_dropped_only_on_request_and_with_a_warning(read, warnings):
    assert_same(read(CSV + "#7,2,9,9\nZoë,,1,1\n", bad_rows="drop"))
    assert "1 rows with a missing value" in warnings()
    assert "1 of them with another position" in warnings()


def test_doubts_are_warned_of(read, warnings):
    read(CSV)
    assert warnings() == ""
    read(TABLE.eval("t = t / 2"))
    assert "2.5 m/s is too fast" in warnings()
    assert_same(read(CSV.replace(",x,", ",x_m,"), unit="cm").assign(y=TABLE["y"]))
    assert "says m, so data.unit=cm is not used" in warnings()


@given(cut=st.integers(0, len(CSV)), junk=st.binary(max_size=3), more=st.booleans())
def test_damage_gives_a_message_or_rows_never_a_crash(tmp_path_factory, cut, junk, more):
    file = tmp_path_factory.getbasetemp() / "damaged.csv"
    file.write_bytes(CSV.encode()[:cut] + junk + CSV.encode()[cut:] * more)
    try:
        table = necs.load_recordings(file)[0].table
    except necs.NecsError:
        return
    assert len(table.merge(TABLE)) >= len(table) - 2
