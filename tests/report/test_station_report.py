import json
import re

import pandas as pd
import pytest
import yaml

import necs
from necs.cli import main
from tests.scenarios.stations import gate_line, on, one, run, scenario, two_storeys

EAST = "LINESTRING (23.5 1, 23.5 7)"


def test_four_gates_or_two_as_a_planner_asks_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = gate_line(4)
    crowd = {"area": "POLYGON ((4 1, 10 1, 10 7, 4 7, 4 1))", "people": 24, "goal": EAST}
    queue = {"at": "POLYGON ((8 2, 12 2, 12 6, 8 6, 8 2))", "scale": "queue"}
    values = {"title": "Gates at Elm Street", "site": {"walkable": line["floor"]}, "step": 0.5}
    values |= {"duration": 10, "until_empty": True, "gates": line["gates"]}
    (tmp_path / "elm.yaml").write_text(
        yaml.safe_dump(values | {"crowds": {"all": crowd}, "areas": {"line": queue}})
    )
    closed = [f"variants.two.gates.{name}.passes=closed" for name in ("g1", "g4")]
    assert (
        main(
            [
                "compare",
                "scenario=elm.yaml",
                "simulator=straight",
                "runs=3",
                "tracks=true",
                "out=c",
                *closed,
            ]
        )
        == 0
    )
    metrics = json.loads((tmp_path / "c/metrics.json").read_text())
    assert metrics["differences"]["two"]["intervals"]["clearance_time_s"][0] > 5
    two = metrics["cases"]["two"]
    assert {name: round(x["people"] / 12) for name, x in two["gates"].items()} == {
        "g1": 0,
        "g2": 1,
        "g3": 1,
        "g4": 0,
    }
    assert two["areas"]["line"]["worst_minute_level"] in "ABCDEF"
    page = (tmp_path / "c/report.html").read_text()
    assert "<h1>Gates at Elm Street</h1>" in page
    assert "2 closed (g1, g4)" in page
    titles = {
        "Assumptions",
        "Demand",
        "Waits and queues",
        "What changes where",
        "Levels of service by area",
    }
    assert titles < set(re.findall("<h2>(.*)</h2>", page))
    # The difference map adds up to the change in the time that people spend on the floor.
    change = pd.read_csv("c/figures/difference.csv").merge(pd.read_csv("c/figures/density.csv"))
    rows = [pd.read_csv(f"c/tracks/{name}/trajectories.csv") for name in ("1_elm", "2_two")]
    frames = rows[1]["t"].max() / 0.5 + 1
    expected = (len(rows[1]) - len(rows[0])) / 3 / frames
    assert (change["change"] * change["area"]).sum() == pytest.approx(expected, rel=0.05)
    assert len(pd.read_csv("c/passages.csv")) == 2 * 3 * 24


def test_each_area_has_its_own_scale_and_its_worst_minute():
    square = "POLYGON ((2 0, 6 0, 6 2, 2 2, 2 0))"
    areas = {scale: {"at": square, "scale": scale} for scale in ("walkway", "queue", "stair")}
    crowds = {
        "visit": {"area": square, "people": 10, "goal": "POINT (7 1)", "delay": 70},
        "last": one(20, 1, "POINT (21 1)", delay=279),
    }
    found = necs.measure_scenarios(run(scenario(crowds=crowds, areas=areas, step=2))).metrics()[
        "areas"
    ]
    assert found["queue"]["worst_minute_density_per_m2"] == pytest.approx(10 / 8)
    assert found["queue"]["density_per_m2"] == pytest.approx(10 / 8 / 4, rel=0.1)
    # 0.8 m² each, by Fruin's table.
    worst = {name: x["worst_minute_level"] for name, x in found.items()}
    assert worst == {"walkway": "E", "queue": "C", "stair": "D"}


def test_the_files_of_two_storeys_name_the_storey(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    walker = one(4, 1, on("high", "POINT (20 1)")) | {"area": on("low", "POINT (4 1)")}
    values = scenario(**two_storeys(), crowds={"one": walker}).model_dump(mode="json")
    (tmp_path / "two.yaml").write_text(yaml.safe_dump(values))
    command = ["simulate", "scenario=two.yaml", "simulator=straight"]
    assert main([*command, "out=s"]) == 0
    for name in ("trajectories.csv", "figures/density.csv"):
        table = pd.read_csv(tmp_path / "s" / name)
        assert set(table["storey"]) == {"low", "high"}
        assert table["y"].between(0, 8).all()
    assert pd.read_csv("s/people.csv").loc[0, ["goal_y", "goal_storey"]].tolist() == [1, "high"]
    assert main([*command, "format=juelich", "out=j"]) == 1
    assert "no column for the storey" in capsys.readouterr().err


def test_compare_refuses_a_goal_out_of_reach_before_its_first_case(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("necs.cli.compare.run_scenario", lambda *_, **__: pytest.fail("begun"))
    closed = [f"variants.shut.stairs.{name}.runs=closed" for name in ("east", "west")]
    command = ["compare", "scenario=station", "scenario.duration=100", "simulator=straight"]
    assert main([*command, *closed, f"out={tmp_path}"]) == 1
    assert (
        "in the case shut: scenario.inflows.northbound: its stop 2 cannot be reached"
        in capsys.readouterr().err
    )
