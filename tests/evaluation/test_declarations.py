"""A statistic is declared in one place."""

import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from necs.cli import main
from necs.evaluation.statistics import STATISTICS
from necs.report.evaluation import charts_of
from tests.builders import only_statistics

GUIDE = Path(__file__).parents[2] / "docs/architecture.md"


@pytest.mark.parametrize("name", STATISTICS)
def test_tables_come_with_a_chart_and_a_caption(name):
    statistic = STATISTICS[name]
    assert statistic.metrics or statistic.tables
    drawn = charts_of(name, set(statistic.tables))
    assert bool(statistic.tables) == bool(drawn) == bool(statistic.caption)
    assert {panel.table for panel in statistic.panels} <= statistic.tables.keys()


@pytest.mark.parametrize("part", ["metrics", "tables"])
def test_no_name_is_declared_twice(part):
    names = Counter(name for one in STATISTICS.values() for name in getattr(one, part))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_statistic_of_the_guide_needs_no_other_edit(tmp_path, monkeypatch):
    guide = GUIDE.read_text("utf-8").partition("## Adding a statistic")[2]
    exec(re.search("```python\n(.*?)```", guide, re.DOTALL)[1], declared := {})
    others = only_statistics()
    monkeypatch.setitem(STATISTICS, "turning", declared["STATISTICS"]["turning"])
    monkeypatch.chdir(tmp_path)
    t = np.tile(np.arange(0, 40, 0.5), 3)
    person, angle = np.arange(len(t)) // 80, np.radians(10 * t)
    x, y = (6 + person) * np.cos(angle), (6 + person) * np.sin(angle)
    pd.DataFrame({"id": person, "t": t, "x": x, "y": y}).to_csv("circles.csv", index=False)
    data = ["data=file", "data.path=circles.csv", "data.segment_length=10", "data.split=all"]

    assert main(["evaluate", *data, *others, "out=on"]) == 0
    metrics = json.loads(Path("on/metrics.json").read_text())["recorded"]
    assert metrics == pytest.approx({"mean_turning_rate": 10, "w1_turning_rate": 0}, abs=0.01)
    assert {file.suffix for file in Path("on/figures").glob("turning.*")} == {
        ".csv",
        ".png",
        ".pdf",
    }
    page = Path("on/report.html").read_text("utf-8")
    assert re.search(r"<h2>Turning</h2>\s*<p>How fast[^<]*</p>\s*<img", page)
    assert "Mean turning rate (°/s)" in page

    assert main(["evaluate", *data, *others, "statistics.turning=false", "out=off"]) == 0
    assert "Turning" not in Path("off/report.html").read_text("utf-8")
