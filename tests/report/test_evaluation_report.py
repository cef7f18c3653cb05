import json
import re

import numpy as np
import pandas as pd
import pytest

import necs
from necs.evaluation.statistics import STATISTICS
from tests.builders import make_data
from tests.report.browser import read_in_browser

NAME = '<b>&"$x$</script>'


@pytest.fixture(scope="module")
def out(platform, tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluation")
    everything = dict.fromkeys(STATISTICS, True) | {"entropy": False}
    simulators = {NAME: necs.load_simulator("straight")}
    necs.write_evaluation(
        necs.evaluate(simulators, platform.split("all")[:3], statistics=everything), folder
    )
    return folder


def test_each_figure_is_saved_with_its_numbers_or_says_why_not(out):
    assert list(json.loads((out / "metrics.json").read_text())) == ["recorded", NAME]
    for name in ("velocities", "fundamental_diagram", "velocity_field", "pressure"):
        assert (out / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (out / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert set(pd.read_csv(out / f"figures/{name}.csv")["simulator"]) == {"recorded", NAME}
    page = (out / "report.html").read_text()
    titles = re.findall("<h2>(.*?)</h2>", page)
    assert (titles[0], *titles[-2:]) == ("Summary", "Scoreboard", "Replay")
    assert not (out / "figures/modes.png").exists()  # these people walk
    assert "Left out for recorded" in page.partition("<h2>Displacement modes")[2]
    assert "end of the recorded track" in page


def test_the_replay_plays_and_scrubs_offline(out, tmp_path):
    assert read_in_browser(out / "report.html", tmp_path)["name"] == NAME


def test_a_crowd_that_supports_little_still_gets_a_report(tmp_path):
    person, frame = np.divmod(np.arange(1200), 60)
    table = pd.DataFrame({"id": person, "t": frame / 2, "x": 1 + frame / 4, "y": 0.1 + person / 7})
    necs.write_evaluation(necs.evaluate({}, make_data(table).split("all")), tmp_path)
    assert "Left out for recorded" in (tmp_path / "report.html").read_text()
