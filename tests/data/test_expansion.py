"""Small files that stand for huge tables are refused before they are unpacked."""

import io
import sqlite3
import zipfile
from contextlib import closing

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import necs
from necs import limits

ROWS = 20_000
ROW = np.arange(ROWS)
TRACKS = {"id": ROW // 100, "t": ROW % 100 / 2, "x": ROW % 100 * 0.6, "y": ROW // 100 / 10}


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    """The files can then be small too, and do no harm where a limit fails."""
    monkeypatch.setattr(limits, "SMALL_TABLE", 1_000_000)


def refused(path, message="cells expand to over 100 times", preset="file", **options):
    with pytest.raises(necs.NecsError, match=message):
        necs.load_data(preset, path=path, **options)


def test_parquet_of_equal_rows_is_refused_however_it_is_padded(tmp_path):
    same = np.zeros(5 * ROWS)
    noise = np.random.default_rng(0).random(len(same))
    pq.write_table(pa.table(dict.fromkeys(TRACKS, same) | {"pad": noise}), tmp_path / "a.parquet")
    refused(tmp_path / "a.parquet")
    names = ["object_identifier", "time_ms", "x_position_mm", "y_position_mm"]
    pq.write_table(pa.table(dict.fromkeys(names, same)), tmp_path / "b.parquet")
    refused(tmp_path / "b.parquet", preset="eindhoven", cache=tmp_path / "cache")


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"use_dictionary": False},
        {"use_dictionary": False, "column_encoding": {"id": "DELTA_BYTE_ARRAY"}},
    ],
    ids=["dictionary", "plain", "delta"],
)
def test_text_that_parquet_stores_once_counts_for_each_row(tmp_path, storage):
    def save(length, rows):
        table = {name: column[:rows] for name, column in TRACKS.items()}
        table["id"] = [f"{person:_>{length}}" for person in table["id"]]
        pq.write_table(pa.table(table), tmp_path / "a.pq", compression="zstd", **storage)
        return tmp_path / "a.pq"

    assert len(necs.load_recordings(save(9, ROWS))[0].table) == ROWS
    refused(save(900, ROWS))
    refused(save(2000, 100), "column 'id' has a cell that is longer than the limit")


@pytest.mark.parametrize("limit", ["COLUMNS", "TABLE_SIZE"])
def test_parquet_has_limits_whatever_its_size(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    pq.write_table(pa.table(TRACKS), tmp_path / "a.parquet")
    refused(tmp_path / "a.parquet", "the limit is 3|over 3 bytes")


def workbook(path, rows="", *, dimension="A1:D5", text="", picture=b""):
    """Save four rows of tracks and then `rows`, in which the shared text 0 is `text`."""
    pd.DataFrame(TRACKS)[:4].to_excel(plain := io.BytesIO(), index=False)
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    changes = {
        "</sheetData>": f"{rows}</sheetData>",
        'dimension ref="A1:D5"': f'dimension ref="{dimension}"',
        "<Override ": f'<Override PartName="/xl/texts.xml" ContentType="{kind}"/><Override ',
    }
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            for before, after in changes.items():
                xml = xml.replace(before, after, 1)
            new.writestr(name, xml)
        texts = "".join(f"<si><t>{one}</t></si>" for one in (text or "id", "t", "x", "y"))
        new.writestr("xl/texts.xml", f'<sst xmlns="{space}">{texts}</sst>')
        new.writestr("xl/media/image1.png", picture)
    return path


def test_a_false_dimension_of_a_sheet_costs_nothing(tmp_path):
    file = workbook(tmp_path / "a.xlsx", dimension="A1:XFD1048576")
    assert len(necs.load_recordings(file)[0].table) == 4


WORKBOOKS = {
    "far cells": {"rows": "".join(f'<row r="{n}"><c r="XFD{n}"/></row>' for n in range(6, 99))},
    "far row": {"rows": '<row r="2000000"/>'},
    "shared text": {"rows": '<row><c t="s"><v>0</v></c></row>' * 200, "text": "a" * 30_000},
    "behind a picture": {"rows": " " * 3_000_000, "picture": np.random.default_rng(0).bytes(10**5)},
}


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_a_workbook_that_expands_hugely_is_refused(tmp_path, kind):
    refused(workbook(tmp_path / "a.xlsx", **WORKBOOKS[kind]), "expands? to over 100 times")


@pytest.mark.parametrize("limit", ["WORKBOOK_SIZE", "WORKBOOK_PIECE", "SHEET_ROWS"])
def test_a_workbook_has_limits_whatever_its_size(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 4)
    refused(workbook(tmp_path / "a.xlsx"), "over 4 .*the limit for a workbook")


def test_a_cell_of_text_has_a_limit(tmp_path):
    (tmp_path / "a.csv").write_text(f"id,t,x,y\n{'a' * 2000},0,0,0\n")
    refused(tmp_path / "a.csv", "row 2 has a cell that is longer than the limit")


def test_rows_that_a_database_only_promises_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        kind = np.dtype([(name, float) for name in ("id", "frame", "x", "y")])
        file.create_dataset("trajectory", (10**5,), kind, chunks=True).attrs["fps"] = 25
    refused(tmp_path / "a.h5")
    with closing(sqlite3.connect(tmp_path / "a.sqlite")) as database:
        database.execute("CREATE VIEW trajectory_data AS SELECT 1 AS frame")
    refused(tmp_path / "a.sqlite", "views where JuPedSim writes tables")
