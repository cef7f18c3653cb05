import numpy as np
import pytest

import necs
from necs.report.findings import findings
from necs.scenarios.population import populate
from tests.scenarios.stations import EAST, HALL, WEST, one, run, scenario

MIDDLE = "POLYGON ((8 0, 14 0, 14 2, 8 2, 8 0))"


@pytest.mark.parametrize("simulator", ["social_force", "pretrained"])
def test_people_stay_put_until_their_delay_is_over_even_in_a_stream(simulator):
    crowds = {"late": {"area": MIDDLE, "people": 3, "goal": EAST, "delay": 12}}
    inflows = {"stream": {"area": "LINESTRING (6 0, 6 2)", "rate": 1.5, "end": 6, "goal": EAST}}
    result = run(scenario(crowds=crowds, inflows=inflows), simulator)
    late = result.people.query("party == 'late'")
    rows = result.recording.table.merge(late[["id"]])
    places = rows.set_index(["t", "id"])[["x", "y"]].sort_index()
    assert (places.loc[:12].groupby("id").nunique() == 1).all(axis=None)
    assert ((places.loc[14] - places.loc[12])["x"] > 0.5).all()
    assert late["stopped"].tolist() == [12] * 3
    assert set(result.people["status"]) == {"arrived"}


def test_delays_have_their_mean_and_spread_and_companions_share_one():
    inflow = {"rate": 50, "group_size": 2, "goal": EAST, "delay": 30, "delay_spread": 10}
    table = populate(scenario(HALL, inflows={"all": inflow}), 0, 0, 0.5).table
    assert (table["delay"].mean(), table["delay"].std()) == pytest.approx((30, 10), abs=0.8)
    assert table.groupby("group")["delay"].nunique().max() == 1


def test_an_inflow_ends_after_its_rounds():
    train = {"area": WEST, "rate": 2, "start": 5, "end": 10, "every": 20, "rounds": 2, "goal": EAST}
    due = populate(scenario(duration=200, inflows={"train": train}), 0, 0, 0.5).table["due"]
    assert np.histogram(due, [0, 5, 10, 25, 30, 200])[0].tolist() == [0, 10, 0, 10, 0]


def test_rounds_that_the_duration_cuts_off_are_pointed_out():
    train = {"area": WEST, "rate": 1, "end": 2, "every": 25, "rounds": 4, "goal": EAST}
    warnings = run(scenario(duration=40, inflows={"train": train})).recording.warnings
    assert warnings[0].startswith("Only 2 of the 4 rounds of inflows.train")


def test_a_report_says_so_if_the_warm_up_leaves_no_journey():
    result = run(scenario(warm_up=3, crowds={"one": one(1, 1, EAST)}))
    assert "begins in the warm-up" in findings(necs.measure_scenarios(result))[0]


@pytest.mark.parametrize("duration", [5, 5000])
def test_a_run_lasts_until_the_site_is_empty(duration):
    crowds = {
        "one": one(1, 1, "POINT (21 1)", speed=1),
        "stands": {"people": 1, "area": "POINT (23 1)"},
    }
    result = run(scenario(duration=duration, crowds=crowds))
    assert result.people["status"].tolist() == ["arrived", "staying"]
    assert (
        result.recording.table["t"].max()
        == result.people["leaves"].max()
        == pytest.approx(19.5, abs=0.5)
    )


def test_a_run_that_never_empties_is_given_up():
    class Rooted(necs.Simulator):
        def forward(self, crowd, memory, noise):
            return necs.Move(crowd.position, 0 * crowd.velocity, memory)

    result = necs.run_scenario(Rooted(), scenario(step=5, crowds={"one": one(1, 1, EAST)}))
    assert result.people["status"].item() == "stuck"
    assert 300 < result.recording.table["t"].max() < 400


def test_no_measure_counts_the_warm_up():
    keys = {
        "inflows": {"all": {"area": WEST, "rate": 1, "goal": EAST, "speed": 1, "speed_spread": 0}},
        "lines": {"middle": "LINESTRING (12 0, 12 2)"},
        "areas": {"middle": {"at": MIDDLE}},
        "duration": 100,
        "until_empty": False,
    }
    early = {"early": {"area": MIDDLE, "people": 20, "goal": EAST}}
    plain, after = (
        necs.measure_scenarios(run(scenario(**keys, warm_up=40, crowds=x))) for x in ({}, early)
    )
    assert after.metrics() == plain.metrics()
    metrics = after.metrics()
    assert metrics["people"] == 60
    assert metrics["lines"]["middle"]["people"] == pytest.approx(60, abs=1)
    assert metrics["areas"]["middle"]["density_per_m2"] == pytest.approx(0.5, abs=0.02)


def boarding(**train):
    doors, platform = "LINESTRING (11 7.7, 13 7.7)", "POLYGON ((6 3, 9 3, 9 6, 6 6, 6 3))"
    usual = {"area": doors, "rate": 2, "start": 15, "end": 20, "every": 40, "dwell": 10}
    boarders = {"area": "POINT (4 4)", "rate": 0.2, "end": 80, "goal": doors, "boards": "train"}
    inflows = {
        "train": usual | {"goal": "POINT (20 1)"} | train,
        "boarders": boarders | {"stops": [{"at": platform}]},
    }
    people = run(scenario(HALL, duration=90, inflows=inflows)).people
    return people.query("party == 'train'"), people.query("party == 'boarders'")


def test_people_wait_for_their_train_and_let_others_off_first():
    train, boarders = boarding()
    last_off = train.groupby(train["due"] // 40)["enters"].max().to_numpy()
    aboard = boarders["leaves"].dropna().to_numpy()
    call = (aboard // 40).astype(int)
    assert set(call) == {0, 1}
    assert (aboard > last_off[call]).all()
    assert (aboard < 25 + 40 * call + 8).all()
    # Those who miss the last train are left on the platform, and the run ends all the same.
    assert set(boarders.loc[boarders["due"] > 65, "status"]) == {"waiting"}


def test_a_train_waits_for_those_who_are_slow_to_get_off():
    train, boarders = boarding(rate=12, area="POINT (12 7)", rounds=1)
    assert train["enters"].max() > 30
    assert boarders["leaves"].min() > train["enters"].max()
