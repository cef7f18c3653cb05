import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import necs
from necs.report.findings import findings
from tests.geometry.test_walls_hold import steps_off_the_floor
from tests.scenarios.stations import HALL, crossing_times, gate_line, one, run, scenario

WEST, EAST = "LINESTRING (0.5 1, 0.5 7)", "LINESTRING (23.5 1, 23.5 7)"
LEFT, RIGHT = "POLYGON ((5 1, 10 1, 10 7, 5 7, 5 1))", "POLYGON ((16 1, 20 1, 20 7, 16 7, 16 1))"


@pytest.mark.parametrize(("service", "step"), [(2.4, 0.5), (1.3, 1.0), (0.7, 0.2)])
def test_a_busy_gate_keeps_its_own_clock_whatever_the_step(service, step):
    crowd = {"area": LEFT, "people": 12, "goal": EAST, "speed_spread": 0}
    result = run(scenario(**gate_line(1, service=service), step=step, crowds={"all": crowd}))
    gaps = np.diff(np.sort(crossing_times(result, 12.75)))
    assert len(gaps) == 11
    assert gaps.min() > service - 0.02
    assert np.median(gaps) == pytest.approx(service, abs=0.02)


def test_waits_are_those_of_lindleys_recursion_on_the_arrivals_at_the_entrance():
    inflow = {"area": "POINT (4 4)", "rate": 0.33, "arrivals": "random", "speed_spread": 0}
    plan = scenario(**gate_line(1), duration=120, inflows={"all": inflow | {"goal": EAST}})
    result = run(plan)
    waits = [0.0]
    for gap in np.diff(np.sort(result.people["enters"])):
        waits.append(max(0, waits[-1] + 2.4 - gap))
    assert np.mean(waits) > 1
    assert result.passages["wait"].mean() == pytest.approx(np.mean(waits), rel=0.02)
    metrics = necs.measure_scenarios(result).metrics()
    assert metrics["gates"]["g1"]["people"] == 40
    assert metrics["gates"]["g1"]["mean_wait_s"] == pytest.approx(np.mean(waits), rel=0.02)
    # The tracks tell the same story as the gate's clock, to within a step.
    outside = metrics["queueing_outside_s"]
    assert metrics["delay_s"] - outside == pytest.approx(np.mean(waits), abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("simulator", ["pretrained", "social_force"])
def test_the_mean_wait_is_that_of_an_m_d_1_queue(simulator):
    inflow = {"area": WEST, "rate": 0.7 / 2.4, "arrivals": "random", "goal": EAST}
    plan = scenario(**gate_line(1), duration=700, warm_up=100, runs=16, inflows={"all": inflow})
    metrics = necs.measure_scenarios(run(plan, simulator)).metrics()
    assert metrics["gates"]["g1"]["mean_wait_s"] == pytest.approx(0.7 * 2.4 / 0.6, rel=0.2)


def test_people_share_the_gates_and_more_gates_are_quicker():
    crowds = {"all": {"area": "POLYGON ((1 0, 8 0, 8 3, 1 3, 1 0))", "people": 36, "goal": EAST}}
    spans = {}
    for count in (2, 4):
        passages = run(scenario(**gate_line(count), crowds=crowds), "social_force").passages
        assert passages["name"].value_counts().max() <= 1.3 * 36 / count
        spans[count] = passages["begins"].max() - passages["begins"].min()
    assert spans == pytest.approx({2: 17 * 2.4, 4: 8 * 2.4}, abs=6)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(0.8, 3), st.sampled_from([12.1, 12.75, 13.4]))
def test_a_two_way_gate_never_passes_more_than_its_service_allows(seed, service, x):
    line = gate_line(1, service=service, at=f"LINESTRING ({x} 3.7, {x} 4.3)")
    crowds = {
        "east": {"area": LEFT, "people": 5, "goal": EAST},
        "west": {"area": RIGHT, "people": 5, "goal": WEST},
    }
    result = run(scenario(**line, crowds=crowds), "social_force", seed)
    assert set(result.people["status"]) == {"arrived"}
    assert np.diff(np.sort(crossing_times(result, x))).min() > service - 0.25
    assert result.passages["way"].value_counts().to_dict() == {"rightwards": 5, "leftwards": 5}


@pytest.mark.parametrize("step", [0.5, 1.0])
def test_no_track_cuts_the_corner_of_a_gate(step):
    crowds = {"all": {"area": "POLYGON ((9 0, 12 0, 12 8, 9 8, 9 0))", "people": 20, "goal": EAST}}
    result = run(scenario(**gate_line(2, service=1.3), crowds=crowds, step=step), "social_force")
    assert steps_off_the_floor(result.recording) == 0


def test_a_gate_that_is_faster_than_people_keeps_its_queue_outside():
    crowds = {"all": {"area": LEFT, "people": 30, "goal": EAST}}
    result = run(scenario(**gate_line(1, service=0.4), crowds=crowds), "pretrained")
    assert result.recording.table.query("11.8 < x < 13.5").groupby("t").size().max() <= 7
    flow = necs.measure_scenarios(result).metrics()["gates"]["g1"]["flow_per_s"]
    assert flow == pytest.approx(29 / np.ptp(crossing_times(result, 15)), rel=0.15)


def test_one_way_and_closed_gates_are_left_alone():
    line = gate_line(3)
    for name, passes in {"g1": "leftwards", "g2": "closed", "g3": "rightwards"}.items():
        line["gates"][name]["passes"] = passes
    crowds = {"east": one(9, 3, EAST), "west": one(16, 5, WEST)}
    result = run(scenario(**line, crowds=crowds))
    taken = result.passages.merge(result.people).set_index("party")["name"]
    assert taken.to_dict() == {"east": "g3", "west": "g1"}
    assert necs.measure_scenarios(result).metrics()["gates"]["g2"]["people"] == 0


def test_the_longest_queue_and_those_still_in_it_at_the_end():
    crowds = {"all": {"area": LEFT, "people": 10, "goal": EAST}}
    result = run(
        scenario(**gate_line(1, service=12), duration=30, until_empty=False, crowds=crowds)
    )
    assert necs.measure_scenarios(result).metrics()["gates"]["g1"]["longest_queue"] == 9
    assert (result.people["status"] == "queueing").sum() == 7
    assert "7 people are still in a queue" in " ".join(findings(necs.measure_scenarios(result)))
    assert result.passages["begins"].isna().sum() == 7
    assert "stuck" not in set(result.people["status"])


def test_the_windows_of_a_counter_each_serve_one_at_a_time():
    counter = {"at": "MULTIPOINT ((12 3), (12 5))", "service": 6}
    crowd = {"area": LEFT, "people": 8, "goal": EAST, "stops": [{"at": "desk"}]}
    result = run(scenario(HALL, counters={"desk": counter}, crowds={"all": crowd}), "social_force")
    turns = result.passages
    assert set(result.people["status"]) == {"arrived"}
    assert (turns["ends"] - turns["begins"]).tolist() == pytest.approx([6] * 8)
    begins = np.sort(turns["begins"])
    assert (begins[2:] - begins[:-2]).min() >= 6 - 1e-5
    assert turns["ends"].max() - begins[0] < 4 * 6 + 4
    served = result.recording.table.merge(turns).query("begins + 2 < t < ends")
    assert set(zip(served["x"].round(2), served["y"].round(2), strict=True)) == {(12, 3), (12, 5)}


def test_service_times_have_their_mean_and_spread():
    counter = {"at": "POINT (4 4)", "service": 2, "service_spread": 1}
    crowd = {"area": LEFT, "people": 10, "goal": WEST, "stops": [{"at": "desk"}]}
    turns = run(scenario(HALL, runs=30, counters={"desk": counter}, crowds={"all": crowd})).passages
    service = turns["ends"] - turns["begins"]
    assert (service.mean(), service.std()) == pytest.approx((2, 1), abs=0.2)


def test_a_gate_that_can_be_walked_around_is_pointed_out():
    gates = {"lonely": {"at": "LINESTRING (12 3.7, 12 4.3)"}}
    result = run(scenario(HALL, gates=gates, crowds={"one": one(9, 4, "POINT (15 4)")}))
    assert "leads round gates.lonely" in result.recording.warnings[0]


def test_a_gate_beside_its_aisle_is_named():
    astray = {"g3": {"at": "LINESTRING (14 5.25, 14 5.85)"}}
    scenario = necs.load_scenario("gates", gates=astray, duration=1, until_empty=False)
    (warning,) = necs.run_scenario(necs.load_simulator("straight"), scenario).recording.warnings
    assert "No wall touches gates.g3," in warning


def test_a_change_to_a_gate_that_is_not_there_names_those_that_are():
    with pytest.raises(necs.NecsError, match=r"gates\.A is new, as the scenario has only g1, g2"):
        necs.load_scenario("gates", gates={"A": {"passes": "closed"}})


def test_a_ring_that_is_left_open_is_explained():
    with pytest.raises(
        necs.NecsError, match="walkable is not WKT: each ring of a POLYGON must end"
    ):
        necs.load_scenario("gates", site={"walkable": "POLYGON ((0 0, 9 0, 9 9, 0 9))"})
