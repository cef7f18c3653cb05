"""Runs that lock up, impossible densities and crowds that sway."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import necs
from necs.report import measure_charts
from necs.report.findings import alarms, findings, headline
from necs.report.measures import MeasureSections
from necs.scenarios.crush import describe_crush
from tests.builders import make_data, only_statistics

HALL = necs.Site("hall", shapely.box(0, 0, 20, 40))
END = 100.0


def result(*runs):
    """Each run has the times at which its people arrive. Those with None stand to the end."""
    people = pd.DataFrame(
        [(run, 0, x, time) for run, times in enumerate(runs) for x, time in enumerate(times)],
        columns=["segment", "sample", "id", "leaves"],
    ).astype({"leaves": float})
    same = {"route": "out", "due": 0.0, "enters": 0.0, "stopped": 0.0, "speed": 1.0}
    people = people.assign(**same, distance=10.0, goal_x=15.0, goal_y=0.0)
    people["status"] = np.where(people["leaves"].isna(), "stuck", "arrived")
    table = people.merge(pd.DataFrame({"t": np.arange(0, END + 1, 5)}), "cross")
    table = table[~(table["t"] > table["leaves"])]
    table = table.assign(x=2 + 10 * (table["t"] / table["leaves"]).fillna(0), y=1 + table["id"] / 4)
    columns = ["segment", "sample", "id", "t", "x", "y"]
    return necs.ScenarioResult(necs.Recording(table[columns], HALL, "made up"), people)


def everybody(time):
    return [time] * 30


LOCKED = [11.0] * 5 + [None] * 25


def test_a_locked_run_comes_first_and_is_not_averaged_in(tmp_path):
    before = result(*map(everybody, (20.0, 21.0, 22.0, 23.0)))
    after = result(everybody(30.0), LOCKED, everybody(33.0), everybody(37.0))
    measures = necs.measure_scenarios({"now": before, "new": after})
    metrics = measures.metrics()
    new, change = metrics["cases"]["new"], metrics["differences"]["new"]
    assert (metrics["cases"]["now"]["locked_runs"], new["locked_runs"]) == (0, 1)
    assert (new["stuck"], new["arrived"], new["clearance_time_s"]) == (25 / 4, 95 / 4, None)
    flowing = [30, 33, 37]
    assert new["journey_time_s"] == pytest.approx(np.mean(flowing))
    alone, paired = stats.ttest_1samp(flowing, 0), stats.ttest_rel(flowing, [20, 22, 23])
    assert new["intervals"]["journey_time_s"] == pytest.approx(alone.confidence_interval())
    assert change["intervals"]["journey_time_s"] == pytest.approx(paired.confidence_interval())
    assert "none of 4 in “now” and 1 of 4 in “new”" in headline(measures)[0]
    bars = measure_charts.journeys(measures._outcomes, ["out"]).axes[0].patches
    assert bars[-1].get_x() + bars[-1].get_width() == pytest.approx(np.mean(flowing))
    necs.write_measures(measures, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    first = "Warning for “new”: 1 of 4 runs locked up, with 25 people held up"
    assert page.partition("</h2>")[2].lstrip().startswith(f'<p class="warning">{first}')
    assert json.loads((tmp_path / "metrics.json").read_bytes())["warnings"][0].startswith(first)


def test_runs_that_all_lock_keep_their_numbers():
    measures = necs.measure_scenarios(result(LOCKED, LOCKED))
    assert (measures.metrics()["locked_runs"], measures.metrics()["journey_time_s"]) == (2, 11)
    assert "2 of 2 runs locked up" in alarms(measures)[0]


def test_a_queue_that_still_drains_is_no_lock():
    queue = [*np.arange(70.0, 100.0, 2), *[None] * 60]
    assert alarms(necs.measure_scenarios(result(queue))) == []


def test_those_who_jostle_and_never_arrive_have_locked_up_too():
    made = result(LOCKED)
    made.people["status"] = made.people["status"].replace("stuck", "walking")
    assert "The run locked up, with 25 people" in alarms(necs.measure_scenarios(made))[0]


def test_many_small_routes_through_one_queue_are_no_lock():
    made = result([*np.arange(81.0, 100.0), *[None] * 57])
    made.people["route"] = (made.people["id"] % 19).astype(str)
    assert alarms(necs.measure_scenarios(made)) == []


def test_one_straggler_is_no_lock_and_is_not_rounded_away():
    measures = necs.measure_scenarios(
        result(everybody(20.0), everybody(20.0), [20.0] * 29 + [None])
    )
    assert alarms(measures) == []
    assert findings(measures)[0].startswith(
        "Of 90 people with a goal in the 3 runs together, 89 arrive. One is not there yet"
    )
    both = {"a": result(*[everybody(20.0)] * 2), "b": result(everybody(21.0), [23.0] * 29 + [None])}
    assert headline(necs.measure_scenarios(both))[0].endswith(
        "60 of 60 in “a” and 59 of 60 in “b”."
    )


class Converging(necs.Simulator):
    def forward(self, crowd, memory, noise):
        velocity = 0.8 * (crowd.position.new_tensor([6.0, 4.0]) - crowd.position) / crowd.step
        return necs.Move(crowd.position + crowd.step * velocity, velocity, memory)


@pytest.mark.parametrize("people", [28, 29])
def test_an_impossible_density_opens_a_scenarios_report(people):
    crowds = {"all": {"people": people, "direction": [1, 0]}}
    scenario = necs.Scenario(name="heap", site=HALL, duration=2, crowds=crowds)
    told = alarms(necs.measure_scenarios(necs.run_scenario(Converging(), scenario)))
    assert len(told) == (people / math.pi > 9)
    assert all(f"packs {people / math.pi:.1f} people on a square metre" in text for text in told)


@pytest.mark.parametrize(("walled", "told"), [(True, "packs 10.3 people"), (False, None)])
def test_a_density_in_a_passage_is_that_of_its_floor(walled, told):
    passage = necs.Site("passage", shapely.box(0, 0, 10, 0.8), walled=walled)
    table = pd.DataFrame({"id": range(16), "t": 0.0, "x": np.linspace(4.6, 5.4, 16), "y": 0.4})
    found = describe_crush(necs.Recording(table, passage, "made up"))
    # A strip of half width h cuts 2 (h √(1 − h²) + arcsin h) = 1.556 m² from the unit disc.
    assert told in found if told else found is None


def test_an_impossible_density_opens_an_evaluation(tmp_path):
    places = pd.DataFrame({"id": range(40), "y": 0.5 + 0.9 * np.arange(40)})
    table = places.merge(pd.DataFrame({"t": np.arange(0, 5, 0.5)}), "cross").eval("x = 1 + t")
    segments = make_data(table, HALL).split("all")
    switches = dict.fromkeys((x[11:-6] for x in only_statistics("errors")), False)
    found = necs.evaluate({"heap": Converging()}, segments, statistics=switches, leave="recorded")
    necs.write_evaluation(found, tmp_path)
    opening = (tmp_path / "report.html").read_text("utf-8").partition("</h2>")[2].lstrip()
    assert opening.startswith('<p class="warning">Warning for heap: The simulation packs 12.7')


@pytest.mark.parametrize(("drift", "sway", "net"), [(0, 1.5, 0), (1, 0, 1), (-1, 0, -1)])
def test_the_net_flow_of_a_crowd_that_sways_is_nothing(drift, sway, net, tmp_path):
    rows = pd.DataFrame({"id": range(8)}).merge(pd.DataFrame({"t": np.arange(201) / 10}), "cross")
    phase = 2 * np.pi * (rows["t"] / 5 + (rows["id"] + 0.5) / 8)
    x = 10 + drift * (rows["t"].clip(upper=9) - rows["id"] - 0.55) + sway * np.sin(phase)
    table = rows.assign(x=x, y=1.0 + rows["id"], segment=0, sample=0)
    recording, lines = necs.Recording(table, HALL, "sway"), {"a": "LINESTRING (10 0, 10 10)"}
    flows = necs.stats.compute_line_flows(recording, lines).iloc[0]
    assert flows["flow"] == pytest.approx(8 * 2 / 5 if sway else 1, rel=0.02)
    assert (flows["net_flow"], flows["net_specific_flow"]) == pytest.approx((net, net / 10))
    crowds = {"all": {"people": 8, "direction": [1, 0]}}
    scenario = necs.Scenario(name="a", site=HALL, duration=20, crowds=crowds, lines=lines)
    people = result([15.0] * 8).people
    measures = necs.measure_scenarios(necs.ScenarioResult(recording, people, scenario))
    assert measures.metrics()["lines"]["a"]["net_flow_per_m_s"] == pytest.approx(net / 10)
    notes = MeasureSections(measures, tmp_path)._swaying(["a"])
    assert len(notes) == bool(sway)
