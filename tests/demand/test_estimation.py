"""Demand is recovered from tracks that were made to a known one."""

import numpy as np
import pandas as pd
import pytest
import shapely

import necs
from necs.cli import main
from necs.demand.estimation import fit_rates
from necs.demand.places import even_parts, find_exits, find_stops
from necs.scenarios.placement import Floor
from necs.scenarios.population import populate

DOORS = {"west": (0.5, 10), "east": (29.5, 10), "north": (15, 19.5)}
EXITS = [shapely.LineString([(29.5, 9), (29.5, 11)]), shapely.LineString([(14, 19.5), (16, 19.5)])]
HALL = necs.Site("hall", shapely.box(0, 0, 30, 20), tuple(EXITS))
KIOSK = (15, 3)


def walk(person, start, points, speed, wait=0.0):
    """Rows along `points`, with a `wait` at the second."""
    points = np.array([*points[:2], *points[1:]], dtype=float)
    taken = np.hypot(*np.diff(points, axis=0).T) / speed + wait * (np.arange(len(points) - 1) == 1)
    times = start + np.append(0, taken.cumsum())
    t = np.arange(np.ceil(2 * start), 2 * times[-1]) / 2
    x, y = (np.interp(t, times, values) for values in points.T)
    return pd.DataFrame({"id": person, "t": t, "x": x, "y": y})


@pytest.fixture(scope="module")
def table():
    """From the west, one each 2 s at 1.2 m/s: 60 % east, 30 % north, 10 % east by the kiosk."""
    random, tracks = np.random.default_rng(0), []
    for person in range(250):
        ends = ["north" if person % 10 in (1, 4, 7) else "east"]
        points = [DOORS["west"], *([KIOSK] if person % 10 == 9 else []), DOORS[ends[0]]]
        points = np.array(points) + random.uniform(-0.4, 0.4, (len(points), 2))
        tracks.append(walk(person, 2 * person, points, 1.2, 20 * (person % 10 == 9)))
    return pd.concat(tracks, ignore_index=True).query("t < 500")


def estimate(table, site=HALL, **options):
    data = necs.Dataset.from_recording(necs.Recording(table, site, "hall"), segment_length=50)
    return necs.estimate_demand(data, **options)


def routes(scenario):
    """Return the people of an inflow who end in the east and in the north."""
    people = populate(scenario, 0, 0, 0.5).table.query("party != 'under_way'")
    return [(people["goal_x"] > 28).sum(), (people["goal_y"] > 18).sum()]


def test_places_flows_speeds_and_stops_are_recovered(table):
    scenario = estimate(table).scenario
    assert scenario.duration == 400
    assert list(scenario.inflows) == ["entrance_1", "via_stop_1"]
    direct, visitors = scenario.inflows.values()
    assert scenario.shape(direct.area).distance(shapely.Point(DOORS["west"])) < 1
    assert direct.goals == pytest.approx({"exit_1": 2 / 3, "exit_2": 1 / 3}, abs=0.03)
    assert (direct.rate, visitors.rate) == pytest.approx((0.45, 0.05), abs=0.01)
    assert (direct.speed, direct.speed_spread) == pytest.approx((1.2, 0), abs=0.01)
    (stop,) = visitors.stops
    assert scenario.shape(stop.at).distance(shapely.Point(KIOSK)) < 0.3
    assert stop.spots * stop.wait == pytest.approx(20 - 4, abs=1)  # the rest is for halting


def test_broken_tracks_are_not_passengers(table):
    random = np.random.default_rng(1)
    age = table["t"] - table.groupby("id")["t"].transform("min")
    breaks = np.where(random.random(250) < 0.5, random.uniform(4, 9, 250), np.inf)[table["id"]]
    broken = table.assign(id=table["id"] + 1000 * (age > breaks))
    broken = broken[~((age > breaks) & (age < breaks + 1 + table["id"] % 5))]
    broken = broken[~((table["id"] % 4 == 0) & (age > 5 + table["id"] % 13))[broken.index]]
    ghosts = [
        walk(2000 + i, 4 * i, random.uniform(5, 15, 2) + random.uniform(-2, 2, (2, 2)), 1)
        for i in range(100)
    ]
    scenario = estimate(pd.concat([broken, *ghosts])).scenario
    assert routes(scenario) == pytest.approx([140, 60], abs=12)
    assert len(populate(scenario, 0, 0, 0.5).table) == pytest.approx(200, abs=4)


def test_nothing_of_the_later_splits_is_used(table, tmp_path):
    later = table["t"] >= 400
    texts = []
    for name, rows in {"a": table, "b": table.assign(y=table["y"] - 7 * later)}.items():
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
        data = necs.load_data("file", path=tmp_path / f"{name}.csv", segment_length=50)
        scenario = necs.estimate_demand(data).scenario
        texts.append((data.site, scenario.model_dump(exclude={"name"})))
    assert texts[0][0] != texts[1][0]
    assert texts[0][1] == texts[1][1]
    assert routes(scenario) == pytest.approx([140, 60], abs=8)


def test_the_quiet_time_between_trains_counts(table):
    trains = table.query("id < 60")
    trains = trains.assign(t=trains["t"] + 260 * (trains["id"] // 20))  # 20 people every 300 s
    data = necs.Dataset.from_recording(
        necs.Recording(trains, HALL, "hall"), segment_length=50, shares=[1, 0, 0]
    )
    demand = necs.estimate_demand(data)
    due = populate(demand.scenario, 0, 0, 0.5).table.query("party == 'entrance_1'")["due"]
    assert demand.scenario.duration == pytest.approx(trains["t"].max(), abs=1)
    assert len(due) == pytest.approx(54, abs=2)  # the others visit the kiosk
    assert set(due // 50) == {0, 6, 12}
    assert "Warning" not in demand.notes


def test_a_demand_of_selected_segments_says_so(table):
    recording = necs.Recording(table.query("not 70 < id < 100"), HALL, "hall")
    data = necs.Dataset.from_recording(recording, segment_length=50, selection={"min_people": 20})
    demand = necs.estimate_demand(data)
    assert "2 stretches laid end to end" in demand.notes["Time"]
    assert "data.selection" in demand.notes["Warning"]


def test_labelled_groups_and_bystanders_are_kept(table):
    stands = pd.DataFrame({"id": 999, "t": np.arange(1000) / 2, "x": 4.0, "y": 17.0})
    paired = table["id"] % 10 < 2
    rows = pd.concat([table.assign(group=(table["id"] // 10).where(paired, -1)), stands])
    scenario = estimate(rows).scenario
    assert scenario.inflows["entrance_1"].group_size == pytest.approx(
        {1: 7 / 9, 2: 2 / 9}, abs=0.02
    )
    assert scenario.crowds["standing"].people == 1
    assert scenario.crowds["standing"].area.contains(shapely.Point(4, 17))


def test_a_place_is_cut_where_its_use_is_uneven_and_nowhere_else():
    points = np.random.default_rng(0).uniform((0, 0), (8, 2), (600, 2))
    alike, sides = np.zeros(600, dtype=int), (points[:, 0] > 4).astype(int)
    assert len(even_parts(points, alike, 15)) == 1
    for parts in (
        even_parts(points + 3 * sides[:, None] * (1, 0), alike, 15),
        even_parts(points, sides, 15),
    ):
        assert [sides[who].mean() for who in parts] == pytest.approx([0, 1], abs=0.1)


@pytest.mark.parametrize(("ends_at", "name", "lies_at"), [(26, "exit_1a", 26), (24, "exit_1", 25)])
def test_an_exit_moves_out_to_where_tracks_end_but_never_in(ends_at, name, lies_at):
    site = necs.Site("hall", HALL.walkable, (shapely.LineString([(25, 9), (25, 11)]),))
    points = np.column_stack([np.full(30, ends_at), np.linspace(9, 11, 30)])
    east, alike = np.tile([1.0, 0], (30, 1)), np.zeros(30, dtype=int)
    shapes = find_exits(points, east, alike, Floor(site, 0.5)).shapes
    assert shapes == {name: shapely.LineString([(lies_at, 9), (lies_at, 11)])}


def test_a_small_counter_is_told_from_the_hall_around_it():
    random = np.random.default_rng(0)
    points = np.vstack([random.normal(KIOSK, 0.4, (25, 2)), random.uniform(1, (29, 19), (75, 2))])
    stops = find_stops(points, Floor(HALL, 0.5))
    assert set(stops.of_point[:25]) == {"stop_1"}
    assert stops.shapes["stop_1"].centroid.distance(shapely.Point(KIOSK)) < 0.5
    assert stops.shapes["stop_1"].area < 10 < 400 < list(stops.shapes.values())[-1].area


def test_a_rate_changes_where_a_train_comes_and_nowhere_else():
    random = np.random.default_rng(0)
    steady = random.uniform(0, 1000, 300)
    both = np.append(steady, random.uniform(400, 430, 120))
    assert fit_rates(steady, 1000, both) == {0: 0.3}
    assert fit_rates(both, 1000, both) == pytest.approx({0: 0.3, 400: 4.3, 430: 0.3}, rel=0.2)


def test_a_door_with_few_people_gets_the_timetable_of_all_doors():
    trains = np.add.outer(np.arange(0, 1000, 200), np.arange(0.25, 20, 0.5)).ravel()
    rates = fit_rates(trains[::10], 1000, trains)
    assert rates == pytest.approx(
        {t + x: 0.2 * (x == 0) for t in range(0, 1000, 200) for x in (0, 20)}
    )


def test_tracks_without_a_journey_are_explained(table):
    with pytest.raises(necs.NecsError, match="too few to tell a demand"):
        estimate(table.query("8 < x < 9.4"))


def test_the_command_writes_a_scenario_that_runs(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.to_csv("tracks.csv", index=False)
    command = ["scenario", "data.path=tracks.csv", "steady=true", "out=a"]
    assert main(command) == 0
    assert (tmp_path / "a/demand.png").stat().st_size > 10_000
    assert len((tmp_path / "a/scenario.yaml").read_text("utf-8").splitlines()) < 60
    scenario = necs.load_scenario("a/scenario.yaml", duration=30, demand=2)
    people = necs.run_scenario(necs.load_simulator("straight", substep=0.5), scenario).people
    assert (people["party"] != "under_way").sum() == pytest.approx(30, abs=2)
    assert main(command) == 1
    assert "already holds scenario.yaml" in capsys.readouterr().err


def test_a_street_gives_its_two_streams(recordings):
    data = necs.load_data("ucy", path=recordings / "eth-ucy/zara02/obsmat.txt")
    people = populate(necs.estimate_demand(data).scenario, 0, 0, 0.4)
    recorded = necs.replay(data.split("train")).table.sort_values("t").groupby("id")["y"]
    northward = (people.table["goal_y"] > people.crowd.position[:, 1].numpy()).mean()
    assert len(people.table) == pytest.approx(recorded.ngroups, rel=0.1)
    assert northward == pytest.approx((recorded.last() > recorded.first()).mean(), abs=0.07)
