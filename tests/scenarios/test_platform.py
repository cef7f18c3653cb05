import math

import pytest
import shapely

import necs
from necs.data.sources import parse_config
from necs.files.settings import read_preset
from necs.scenarios import platform as synthetic
from necs.scenarios.population import populate


def test_passengers_pass_the_store_to_the_exit_among_others(platform):
    table = synthetic.generate_platform(platform.site, 4, 0).table
    assert shapely.contains_xy(platform.site.walkable, table["x"], table["y"]).all()
    x = table.groupby("id")["x"]
    first, last = x.first(), x.last()
    assert (last[(first > 51) & (table.groupby("id")["y"].first().abs() > 2.5)] < 3).mean() > 0.9
    assert ((last - first).abs() < 3).any()
    assert (last - first > 20).any()


def test_it_is_called_synthetic_and_has_context(platform):
    assert "synthetic" in platform.summary()["Data"]
    table = necs.replay(platform.split("all")).table
    assert 0.4 < table["simulated"].mean() < 0.9


def test_it_refuses_another_site():
    with pytest.raises(necs.NecsError, match="needs site=platform"):
        necs.load_data("platform", site=necs.Site.preset("grand_central"))


def test_the_busy_platform_has_people_who_wait_and_who_walk_in_every_direction():
    scenario = necs.load_scenario("busy_platform")
    people = populate(scenario, 0, 0, scenario.step).crowd
    way = (people.goal - people.position)[people.has_goal]
    quarter = (way[:, 1].atan2(way[:, 0]) / (math.pi / 2)).round() % 4
    assert set(quarter.tolist()) == {0, 1, 2, 3}
    assert (people.pace == 0).sum() == 8
    source, options = parse_config(read_preset("data", "busy_platform"))
    assert options["selection"]["min_advance"] is None  # so everybody is simulated
    assert source.true_law().kind == "power_law"
