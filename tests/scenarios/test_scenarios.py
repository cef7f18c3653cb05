import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import necs
from necs.files.settings import preset_names, read_preset
from necs.scenarios.population import populate
from necs.scenarios.scenario import Scenario
from necs.stats.paths import compute_lane_order
from tests.builders import NETWORK_KINDS, ROOM, make_model

ANALYTIC = [
    name
    for name in preset_names("model")
    if read_preset("model", name)["kind"] not in NETWORK_KINDS
]
RIGHT = "POLYGON ((14 1, 19 1, 19 9, 14 9, 14 1))"
TWO_ROOMS = (
    "POLYGON ((0 0, 10 0, 10 5, 11 5, 11 0, 20 0, 20 10, 11 10, 11 5.2, 10 5.2, 10 10, 0 10, 0 0))"
)


def scenario(crowd=None, **changes):
    crowds = {"mine": {"area": RIGHT, "people": 10, "goal": "POINT (1 5)"} | (crowd or {})}
    values = {"name": "test", "site": ROOM, "duration": 30, "crowds": crowds}
    return Scenario.parse(values | changes, "scenario")


def crossings(recording):
    table = recording.table
    follows = table.duplicated(["segment", "sample", "id"]).to_numpy()[1:]
    position = table[["x", "y"]].to_numpy()
    strides = shapely.linestrings(np.stack([position[:-1], position[1:]], axis=1)[follows])
    shapely.prepare(recording.site.walkable)
    return int((~shapely.covers(recording.site.walkable, strides)).sum())


@pytest.mark.parametrize(
    ("name", "people"),
    [
        ("evacuation", 150),
        ("hallway", 300),
        ("bottleneck", 150),
        ("crossing", 80),
        ("collective_motion", 750),
        ("street_sparse", 11),
        ("street_busy", 16),
        ("stage", 200),
        ("platform", 57),
    ],
)
def test_shipped_scenarios_have_their_people_on_the_floor(name, people):
    loaded = necs.load_scenario(name)
    crowd = populate(loaded, 0, 0, loaded.step).crowd
    assert len(crowd) == people
    assert shapely.contains_xy(loaded.site.walkable, *crowd.position.T.numpy()).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["evacuation", "bottleneck"])
def test_everybody_gets_out_and_nobody_crosses_a_wall(name):
    result = necs.run_scenario(necs.load_simulator("power_law"), necs.load_scenario(name))
    assert result.people["status"].tolist() == ["arrived"] * 150
    assert crossings(result.recording) == 0


def test_lanes_form_in_the_hallway():
    def excess(name):
        hallway = necs.load_scenario("hallway", duration=22)
        order = compute_lane_order(necs.run_scenario(necs.load_simulator(name), hallway).recording)
        return order.query("10 <= t <= 20").eval("order - shuffled").mean()

    assert excess("power_law") > 0.08
    assert abs(excess("straight")) < 0.03


@pytest.mark.parametrize("name", ANALYTIC)
def test_every_model_walks_around_an_obstacle(name):
    crowd = {"area": "POINT (15 5)", "people": 1, "speed_spread": 0}
    result = necs.run_scenario(necs.load_simulator(name, noise=0), scenario(crowd, step=0.1))
    assert result.people["status"].tolist() == ["arrived"]
    assert crossings(result.recording) == 0


def test_a_jam_pushes_nobody_through_a_wall():
    crush = scenario(
        {"people": 120, "goal": "POINT (20 10)", "speed": 8},
        duration=6,
        step=0.1,
        leave_on_arrival=False,
    )
    result = necs.run_scenario(necs.load_simulator("dense_crowd"), crush)
    assert result.recording.table["x"].max() > 19.9
    assert crossings(result.recording) == 0
    assert set(result.people["status"]) == {"staying"}


def test_the_stuck_are_told_from_those_still_walking():
    crowds = {
        "blocked": {"area": "POINT (15 5)", "people": 1, "direction": [1, 0]},
        "slow": {
            "area": "POINT (19 1)",
            "people": 1,
            "goal": "POINT (1 1)",
            "speed": 0.3,
            "speed_spread": 0,
        },
        "standing": {"area": "POINT (3 8)", "people": 1},
    }
    people = necs.run_scenario(necs.load_simulator("straight"), scenario(crowds=crowds)).people
    assert dict(zip(people["party"], people["status"], strict=True)) == {
        "blocked": "stuck",
        "slow": "walking",
        "standing": "staying",
    }


def test_an_inflow_keeps_its_rate_and_its_groups():
    inflow = {
        "area": RIGHT,
        "rate": 2,
        "start": 5,
        "end": 15,
        "group_size": 2,
        "goal": "POINT (1 5)",
    }
    result = necs.run_scenario(
        necs.load_simulator("groups"), scenario(crowds={}, inflows={"door": inflow}, duration=15)
    )
    assert result.people.groupby("group")["enters"].nunique().tolist() == [1] * 10
    assert np.histogram(result.people["enters"], [4.9, 9.9, 15])[0].tolist() == [10, 10]
    assert result.recording.table["group"].nunique() == 10


@pytest.mark.parametrize("area", ["POINT (3 3)", "MULTIPOINT (3 3, 3 5)", "LINESTRING (0 3, 0 5)"])
def test_an_inflow_takes_turns_at_a_narrow_door(area):
    door = {"area": area, "rate": 0.8, "end": 20, "goal": "POINT (19 5)"}
    plan = scenario(crowds={}, inflows={"door": door}, duration=22)
    people = necs.run_scenario(necs.load_simulator("straight"), plan).people
    assert len(people) == 16
    assert (people["enters"] - people["due"]).between(0, 1).all()


@pytest.mark.parametrize("name", ["social_force", "power_law", "orca"])
def test_a_slow_walker_takes_the_door_to_a_goal_just_behind_the_wall(name):
    wall = shapely.box(5, 0, 5.1, 6).difference(shapely.box(4, 4, 6, 4.8))
    site = necs.Site("two rooms", shapely.box(0, 0, 10, 6).difference(wall))
    crowd = {
        "area": "POINT (4.75 1)",
        "people": 1,
        "goal": "POINT (5.15 1)",
        "speed": 0.9,
        "speed_spread": 0,
    }
    people = necs.run_scenario(necs.load_simulator(name), scenario(crowd, site=site)).people
    assert 6 < people["leaves"].item() < 15


def test_a_periodic_street_has_no_ends():
    street = necs.load_scenario("street_busy", runs=2)
    table = necs.run_scenario(necs.load_simulator("groups"), street).recording.table
    assert table["x"].between(0, 14).all()
    assert table["y"].between(0, 5).all()
    assert (table.groupby(["segment", "id"])["x"].diff().abs() > 13).sum() > 20
    assert table.query("t == 0")["x"].nunique() > 16  # each run starts afresh


def test_learned_models_run_at_their_own_step_unless_tied_elsewhere():
    crossing = necs.load_scenario("crossing", duration=2)
    table = necs.run_scenario(make_model(position_inputs=False), crossing).recording.table
    assert table["t"].unique().tolist() == [0, 0.5, 1, 1.5, 2]
    with pytest.raises(necs.NecsError, match="tied to the site 'room'"):
        necs.run_scenario(make_model("necs_energy"), crossing)


@given(people=st.integers(1, 175), seed=st.integers(0, 99))
def test_people_start_apart_and_in_their_area(people, seed):
    position = populate(scenario({"people": people}), 0, seed, 0.5).crowd.position.numpy()
    assert len(position) == people
    assert (pdist(position) > 0.4999).all()
    assert shapely.intersects_xy(shapely.from_wkt(RIGHT), *position.T).all()


@pytest.mark.parametrize(
    ("crowd", "changes", "message"),
    [
        ({"area": "POINT (10 5)", "people": 1}, {}, "crowds.mine: POINT .10 5. is inside a wall"),
        ({"area": "POLYGON ((9 4, 11 4, 11 6, 9 4))"}, {}, "area is inside a wall"),
        ({"goal": "POINT (10 5)"}, {}, "goal cannot be reached"),
        ({"goal": "POINT (-5 5)"}, {}, "goal cannot be reached"),
        ({}, {"site": {"walkable": TWO_ROOMS}}, "goal cannot be reached"),
        ({"people": 1000}, {}, r"only \d+ of 1000 people fit"),
        ({"area": "POINT (15 5)"}, {}, "only 1 of 10 people fit"),
        ({"stops": [{"at": "POINT (10 5)"}]}, {}, "its stop 1 cannot be reached"),
        ({"goal": None, "stops": [{"at": "POINT (3 3)"}]}, {}, "on the way to a goal"),
        ({"goals": {"door": 1}}, {"places": {"door": "POINT (1 1)"}}, "goal or goals, not both"),
        ({"goal": "dor"}, {"places": {"door": "POINT (1 1)"}}, "'dor' is not .* choose from door"),
        ({"goal": None, "goals": {"exits": 0}}, {}, "at least one value above 0"),
        ({"group_size": {2: -1}}, {}, "group_size.table.2=-1 is not valid"),
        ({}, {"inflows": {"a": {"rate": -1}}}, "inflows.a.rate=-1 is not valid: [^;]*$"),
        ({}, {"inflows": {"a": {"rate": {9: 1}, "every": 5}}}, "must lie below every=5"),
        ({}, {"inflows": {"a": {"rate": 1, "end": 9, "every": 5}}}, "end closes the first round"),
        ({}, {"lines": {"a": "POINT (1 1)"}}, "lines.a=.* should be a LINESTRING"),
        ({}, {"demand": 0.01}, "nobody enters"),
        ({"group_size": 3}, {}, "do not make groups of 3"),
        ({"direction": [1, 0]}, {}, "not both"),
        ({"goal": "the door"}, {}, "not WKT"),
        ({"sped": 1}, {}, "crowds.mine.sped is not an option here; choose from .* speed, "),
        ({"stops": [{"at": "exits", "pause": 1}]}, {}, "stops.0.pause is not .* at, wait"),
        ({}, {"inflows": {"a": {"rates": 1}}}, "inflows.a.rates is not .* rate, "),
        ({}, {"site": {"walkable": "", "exit": []}}, "exit is not .* choose from name, walkable"),
        ({}, {"site": {"file": "a.dxf", "units": "m"}}, "site.units is not .* choose from unit"),
        ({}, {"length": 9}, "length is not an option here; choose from name, site, duration"),
        ({}, {"duration": 1e9}, "shorten scenario.duration"),
        ({}, {"site": {"walkable": "POLYGON ((0 0, 9 0, 0 9, 0 0))", "periodic": "x"}}, "alike"),
    ],
)
def test_impossible_scenarios_are_explained(crowd, changes, message):
    with pytest.raises(necs.NecsError, match=message):
        populate(scenario(crowd, **changes), 0, 0, 0.5)


def test_a_floor_plan_is_found_beside_the_scenario_and_its_coordinates_hold(tmp_path):
    floor = shapely.box(500_000, 5_600_000, 500_010, 5_600_004)
    (tmp_path / "plan.wkt").write_text(f"{floor} LINESTRING (500009 5600001, 500009 5600003)")
    (tmp_path / "mine.yaml").write_text(
        "site: plan.wkt\nduration: 9\nlines: {gate: 'LINESTRING (500005 5600000, 500005 5600004)'}"
        "\ncrowds: {a: {people: 1, area: POINT (500002 5600002), goal: exits, speed_spread: 0}}"
    )
    plan = necs.load_scenario(tmp_path / "mine.yaml")
    assert plan.site.walkable.covers(plan.lines["gate"])
    people = necs.run_scenario(necs.load_simulator("straight"), plan).people
    assert people["distance"].item() == pytest.approx(6.5, abs=0.01)


def test_a_repeated_name_in_a_file_is_refused(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("site: platform\nduration: 5\ncrowds:\n  a: {people: 1}\n  a: {people: 2}\n")
    with pytest.raises(necs.NecsError, match="'a' appears again on line 5"):
        necs.load_scenario(path)


SAVED = "name: Café\nsite: platform\nduration: 5.5\ncrowds:\n  a:\n    people: 3\n    goal: exits\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scenario_is_the_same_however_it_was_saved(ending, encoding, tmp_path):
    (tmp_path / "a.yaml").write_bytes(SAVED.replace("\n", ending).encode(encoding))
    found = necs.load_scenario(tmp_path / "a.yaml")
    assert (found.name, found.duration, found.crowds["a"].people) == ("Café", 5.5, 3)


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (SAVED.encode("cp1252"), "line 1 is not UTF-8"),
        (SAVED.replace("  ", "\t").encode(), "line 5 has a tab"),
        (SAVED.replace("site: ", "site:\xa0").encode(), "line 2 has a tab or a no-break space"),
        (SAVED.replace("5.5", "5,5").encode(), "duration=5,5 is not valid"),
    ],
)
def test_a_scenario_that_was_saved_otherwise_names_the_cause(saved, message, tmp_path):
    (tmp_path / "a.yaml").write_bytes(saved)
    with pytest.raises(necs.NecsError, match=message):
        necs.load_scenario(tmp_path / "a.yaml")
