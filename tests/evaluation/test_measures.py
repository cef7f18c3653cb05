from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import necs
from necs.evaluation.statistics import STATISTICS
from necs.evaluation.tallies import shares_of_ratio, with_intervals
from necs.report.findings import findings
from tests.builders import ROOM, make_model

CORRIDOR = {
    "name": "corridor",
    "site": {"walkable": "POLYGON ((0 0, 12 0, 12 8, 0 8, 0 0))"},
    "duration": 12,
    "lines": {"middle": "LINESTRING (6 0, 6 8)"},
    "crowds": {
        name: {
            "area": f"POINT (1 {y})",
            "goal": f"POINT (11.5 {y})",
            "people": 1,
            "speed": speed,
            "speed_spread": 0,
        }
        for name, y, speed in (("slow", 2, 1.0), ("fast", 6, 2.0))
    },
}


def run(simulator="straight", **changes):
    scenario = necs.Scenario.parse(CORRIDOR | changes)
    return necs.run_scenario(necs.load_simulator(simulator), scenario)


def test_free_walkers_match_the_closed_forms():
    metrics = necs.measure_scenarios(run()).metrics()
    step = pytest.approx(0.1, abs=0.101)  # arrival is noticed at the next step
    assert metrics["routes"]["slow"]["journey_time_s"] - 10 == step
    assert metrics["routes"]["fast"]["journey_time_s"] - 5 == step
    assert metrics["journey_time_s"] - 7.5 == step
    assert metrics["clearance_time_s"] - 10 == step
    assert metrics["delay_s"] == step
    assert metrics["lines"]["middle"]["flow_per_s"] == pytest.approx(1 / (5 - 2.5), rel=1e-3)
    assert metrics["lines"]["middle"]["flow_per_m_s"] == pytest.approx(0.4 / 8, rel=1e-3)
    assert (metrics["most_at_once"], metrics["levels"]["A"]["share"]) == (2, 1)
    assert metrics["intervals"]["journey_time_s"] is None


def test_queueing_is_delay_and_a_stop_is_not():
    result = run()
    people = result.people.assign(due=-3.0, stopped=1.0)
    before, after = (
        necs.measure_scenarios(x).metrics() for x in (result, replace(result, people=people))
    )
    changes = [after[x] - before[x] for x in ("journey_time_s", "delay_s", "queueing_outside_s")]
    assert changes == pytest.approx([3, 2, 3])


def test_a_full_entrance_delays_people_by_the_time_that_they_wait():
    stream = {"area": "POINT (1 4)", "goal": "POINT (5.5 4)", "speed": 1, "speed_spread": 0}
    result = run(crowds={}, inflows={"a": stream | {"rate": 5, "end": 2}}, duration=15)
    metrics, people = necs.measure_scenarios(result).metrics(), result.people
    assert metrics["queueing_outside_s"] == pytest.approx((people["enters"] - people["due"]).mean())
    assert metrics["queueing_outside_s"] > 1
    assert metrics["delay_s"] == pytest.approx(metrics["queueing_outside_s"], abs=0.201)
    assert metrics["journey_time_s"] == pytest.approx(4 + metrics["delay_s"], abs=0.01)


def test_there_is_no_clearance_time_while_anybody_is_left():
    measures = necs.measure_scenarios(run(duration=8, runs=2))
    assert "leaves out those who have not arrived" in findings(measures)[1]
    metrics = measures.metrics()
    assert (metrics["clearance_time_s"], metrics["arrived"]) == (None, 1)
    assert metrics["routes"]["slow"]["journey_time_s"] is None
    assert metrics["journey_time_s"] == metrics["routes"]["fast"]["journey_time_s"]


def test_a_line_off_the_site_is_refused():
    with pytest.raises(necs.NecsError, match=r"lines\.door lies off the site"):
        run(lines={"door": "LINESTRING (6000 0, 6000 8000)"})


def test_an_edited_plan_is_read_as_the_first_one_is(tmp_path):
    for name, width in (("a", 800), ("b", 900)):
        (tmp_path / f"{name}.wkt").write_text(shapely.box(0, 0, 1200, width).wkt)
    file, rest = tmp_path / "s.yaml", "duration: 5\ncrowds: {all: {people: 1}}"
    file.write_text(f"site: a.wkt\n{rest}")
    assert necs.load_scenario(file, site={"unit": "cm"}).site.walkable.area == pytest.approx(96)
    file.write_text(f"site: {{file: a.wkt, unit: cm}}\n{rest}")
    wider = necs.load_scenario(file, site=tmp_path / "b.wkt")
    assert wider.site.walkable.area == pytest.approx(108)
    assert necs.load_scenario(file, site="platform").site == necs.load_site("platform")


def test_differences_are_those_of_a_paired_t_test():
    crowds = {"a": CORRIDOR["crowds"]["fast"] | {"speed_spread": 0.2}}
    slower = {"a": crowds["a"] | {"speed": 1.5}}
    results = {"a": run(crowds=crowds, runs=4), "b": run(crowds=slower, runs=4)}
    metrics = necs.measure_scenarios(results).metrics()
    a, b = (x.people["leaves"] for x in results.values())
    for ours, theirs in (
        (metrics["differences"]["b"], stats.ttest_rel(b, a)),
        (metrics["cases"]["a"], stats.ttest_1samp(a, 0)),
    ):
        expected = list(theirs.confidence_interval())
        assert ours["intervals"]["clearance_time_s"] == pytest.approx(expected)
    with pytest.raises(necs.NecsError, match="as many runs"):
        necs.measure_scenarios(results | {"c": run()})


def test_intervals_cover_the_truth_though_people_in_a_run_are_alike():
    random = np.random.default_rng(0)
    count = pd.DataFrame(random.poisson(50, (6, 2000)))
    total = count * random.normal(30, 5, count.shape)
    table = with_intervals(shares_of_ratio(total, count))
    assert table["value"].to_numpy() == pytest.approx((total.sum() / count.sum()).to_numpy())
    assert ((table["ci_low"] < 30) & (table["ci_high"] > 30)).mean() == pytest.approx(
        0.95, abs=0.02
    )


def test_a_route_that_only_one_run_sees_has_no_interval():
    total, count = pd.DataFrame({"a": [0, 60.0, 0]}), pd.DataFrame({"a": [0, 2, 0]})
    row = with_intervals(shares_of_ratio(total, count)).loc["a"]
    assert (row["value"], np.isnan(row["ci_low"])) == (30, True)


def test_an_evaluation_has_them_for_recorded_tracks(data):
    segments = data.split("all")
    real = necs.replay(segments)
    slow = replace(real, table=real.table.assign(x=real.table["x"] / 2 + 9))
    only = {name: name in ("journeys", "lines", "crowding") for name in STATISTICS}
    result = necs.evaluate({"slow": slow}, segments, statistics=only, lines={"a": [15, 0, 15, 10]})
    recorded, changed = result.metrics().values()
    assert recorded["density_map_correlation"] == pytest.approx(1)
    assert changed["density_map_correlation"] < 0.8
    assert changed["delay_s"] > recorded["delay_s"] + 1
    # Whole journeys of 11 s after their first step, though a segment lasts only 10 s.
    assert set(result.tables["journeys"]["journey_time"]) == {11}
    ends = real.table.groupby(["segment", "id"])["x"].agg(["first", "last"])
    crossed = len(ends.query("first > 15 > last"))
    assert result.tables["lines"]["leftwards"][0] == crossed
    assert result.tables["lines"]["flow"][0] == pytest.approx(crossed / (9.5 * len(segments)))


def test_a_model_that_knows_places_runs_on_an_edited_site_with_one_warning(warnings):
    kiosk = replace(ROOM, walkable=ROOM.walkable - shapely.box(4, 6.5, 6, 8.5))
    scenario = necs.Scenario.parse(CORRIDOR | {"site": kiosk, "duration": 2, "runs": 2})
    model = make_model()
    first, again = (necs.run_scenario(model, scenario).recording for _ in range(2))
    assert len(first.table) == 20
    assert "differs in 2 % of its floor" in again.warnings[0]  # from where a report takes it
    assert warnings().count("differs in 2 % of its floor") == 1
    half = replace(ROOM, walkable=ROOM.walkable & shapely.box(0, 0, 9.75, 10))
    with pytest.raises(necs.NecsError, match=r"tied to the site 'room'.* share 49% of"):
        make_model("necs_energy").check(half, 0.5)
