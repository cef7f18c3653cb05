"""A user's names reach every CSV file as text, which no spreadsheet runs."""

import csv

import pandas as pd
import pytest
import yaml

import necs
from necs.cli import main
from necs.files.disk import write_table
from necs.files.settings import conf_folder


def cells(folder):
    for file in folder.rglob("*.csv"):
        with file.open(encoding="utf-8", newline="") as text:
            yield from (cell for row in csv.reader(text) for cell in row)


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_text_is_guarded_and_numbers_are_not(kind, tmp_path):
    names = ["=1+1", "+a", "-a", "@a", "'=a", "a=b", None]
    table = pd.DataFrame({"=name": pd.Series(names, dtype=kind), "x": -1.5}).set_axis([0] * 7)
    table["mixed"] = [-2, "-b"] + [None] * 5
    before = table.copy()
    write_table(table, tmp_path / "table.csv")
    written = list(cells(tmp_path))
    assert written[::3] == ["'=name", "'=1+1", "'+a", "'-a", "'@a", "''=a", "a=b", ""]
    assert set(written[4::3]) == {"-1.5"}
    assert written[5:9:3] == ["-2", "'-b"]
    assert table.equals(before)


def test_the_name_of_a_crowd_stays_text(tmp_path):
    (file := tmp_path / "hall.yaml").write_text(
        "site: platform\nduration: 1\ncrowds: {=1+1: {people: 2}}"
    )
    assert main(["simulate", "simulator=straight", f"scenario={file}", f"out={tmp_path}"]) == 0
    assert {cell for cell in cells(tmp_path) if "1+1" in cell} == {"'=1+1"}


def test_the_name_of_a_simulator_stays_text(data, tmp_path):
    simulators = {"=1+1": necs.load_simulator("straight")}
    names = yaml.safe_load((conf_folder() / "evaluate.yaml").read_bytes())["statistics"]
    few = {name: name in ("errors", "velocities") for name in names}
    necs.write_evaluation(necs.evaluate(simulators, data.split("val"), statistics=few), tmp_path)
    assert {cell for cell in cells(tmp_path) if "1+1" in cell} == {"'=1+1"}
