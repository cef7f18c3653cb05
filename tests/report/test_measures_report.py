import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import necs
from necs.cli import main
from necs.report.findings import findings
from necs.report.maps import scenario_replay
from necs.report.measures import write_numbers
from tests.builders import ROOM
from tests.report.browser import read_in_browser

HALL = """
site: {walkable: "%s"}
duration: 40
lines: {door: "LINESTRING (6.1 -3, 6.1 3)"}
crowds:
  <b>$all$:
    people: 30
    area: POLYGON ((2 -3, 6 -3, 6 3, 2 3, 2 -3))
    goal: LINESTRING (8 -3, 8 3)
    speed_spread: 0.05
"""
COMPARE = ["compare", "scenario=hall.yaml", "simulator=social_force"]


def floor(door):
    walls = f"6 -3, 6 {-door / 2}, 6.2 {-door / 2}, 6.2 -3, 10 -3"
    back = f"10 3, 6.2 3, 6.2 {door / 2}, 6 {door / 2}, 6 3"
    return f"POLYGON ((0 -3, {walls}, {back}, 0 3, 0 -3))"


@pytest.fixture(autouse=True)
def hall(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("hall.yaml").write_text(HALL % floor(5))


@pytest.mark.slow
def test_a_narrower_door_clears_later_and_the_same_door_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr("necs.report.measures.save_figure", lambda *_: None)  # for speed
    variants = [f"variants.narrow.site.walkable='{floor(1.2)}'", "variants.same.duration=40"]
    assert main([*COMPARE, *variants, "out=a"]) == 0
    changes = json.loads(Path("a/metrics.json").read_bytes())["differences"]
    assert changes["narrow"]["intervals"]["clearance_time_s"][0] > 0
    assert changes["same"]["intervals"]["clearance_time_s"] == [0, 0]
    page = Path("a/report.html").read_text()
    opening = page.partition("</section>")[0]
    assert re.search("s longer in “narrow” and not clearly different in “same”", opening)
    assert "The variant “same” has duration=40." in opening
    assert "narrow: The clearance time rises by" in opening
    assert "same: No difference from the baseline" in opening
    assert "<b>" not in page
    seen = read_in_browser(Path("a/report.html"), tmp_path)
    assert (seen["images"], seen["pictures"]) == (7, 2)  # each replay shows its own door


def test_a_simulation_says_who_is_stuck_and_where():
    lost = ["scenario.crowds.lost={people: 1, area: 'POINT (9 2)', direction: [1, 0]}"]
    command = ["simulate", "simulator=straight", "scenario=hall.yaml", "scenario.duration=15"]
    assert main([*command, *lost, "out=a"]) == 0
    metrics, people = json.loads(Path("a/metrics.json").read_bytes()), pd.read_csv("a/people.csv")
    assert metrics["journey_time_s"] == pytest.approx((people["leaves"] - people["due"]).mean())
    assert metrics["clearance_time_s"] == people["leaves"].max()
    page = Path("a/report.html").read_text()
    assert "1 person is stuck at the end" in page.partition("</section>")[0]
    assert re.search(r"x = (9\.\d|10\.0), y = 2\.0", page)
    assert Path("a/figures/service.pdf").read_bytes().startswith(b"%PDF")
    assert pd.read_csv("a/figures/stuck.csv")["route"].tolist() == ["lost"]


def test_a_warning_is_given_once_and_names_its_case():
    result = necs.run_scenario(
        necs.load_simulator("straight"), necs.load_scenario("hall.yaml", duration=1)
    )
    edited = replace(result, recording=replace(result.recording, warnings=("It is edited.",)))
    measures = necs.measure_scenarios({"old": result, "kiosk": edited})
    write_numbers(measures, Path(), ["Warning: It is edited."])
    warnings = json.loads(Path("metrics.json").read_bytes())["warnings"]
    assert warnings == ["Warning for “kiosk”: It is edited."]


def test_a_case_that_does_not_clear_is_said_not_to():
    simulator = necs.load_simulator("straight")
    results = {
        name: necs.run_scenario(simulator, necs.load_scenario("hall.yaml", duration=seconds))
        for name, seconds in (("long", 12), ("short", 2))
    }
    told = findings(necs.measure_scenarios(results))
    assert "Everybody with a goal (30 in a run) has arrived" in told[0]
    assert "so there is no clearance time" in told[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "only one case"),
        (["variants.a.runs=2"], "give it as runs="),
        (["variants.a.nope=2"], "in variants.a: scenario.nope is not an option"),
    ],
)
def test_a_comparison_refuses_mistakes(options, message, capsys):
    assert main([*COMPARE, *options, "out=a"]) == 1
    assert message in capsys.readouterr().err


def test_the_replay_of_a_long_run_shows_its_busiest_time_in_full():
    t = np.concatenate([np.arange(36_000.0), np.arange(20_000.0, 20_010)])
    table = pd.DataFrame({"segment": 0, "id": np.arange(len(t)) // 36_000, "t": t, "x": 1, "y": 1})
    clips = scenario_replay({"a": necs.Recording(table, ROOM, "a")})["scenes"]
    assert clips[0]["start"] < 20_000 < clips[0]["end"]
    assert [len(clip["panels"][0]["frames"]) for clip in clips] == [121] * 3
