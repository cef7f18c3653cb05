import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import necs
from necs.evaluation.statistics import STATISTICS
from tests.builders import make_data

NAME = '<b>&"$x$</script>'
# Uses the controls as a reader would, and leaves what it saw in the page's title.
READER = """<script>
const [button, slider, clock] = ["button", "input", "output"].map(s => document.querySelector(s));
const picture = () => [...document.querySelectorAll("canvas")].at(-1).toDataURL();
const seen = {start: clock.textContent}, first = picture();
button.click();
setTimeout(() => {
  seen.played = clock.textContent;
  slider.value = slider.max; slider.dispatchEvent(new Event("input"));
  Object.assign(seen, {scrubbed: clock.textContent, end: slider.max, moved: picture() != first});
  seen.name = [...document.querySelectorAll("figcaption")].at(-1).textContent;
  seen.fetched = performance.getEntriesByType("resource").length;
  document.title = encodeURIComponent(JSON.stringify(seen));
}, 1000);
</script>"""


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
    assert (titles[0], titles[-1]) == ("Scoreboard", "Replay")
    assert not (out / "figures/modes.png").exists()  # these people walk
    assert "Left out for recorded" in page.partition("Displacement modes")[2]
    assert "end of the recorded track" in page


def test_the_replay_plays_and_scrubs_offline(out, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium on the PATH")
    page = tmp_path / "report.html"
    page.write_text((out / "report.html").read_text().replace("</body>", READER + "</body>"))
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "host-resolver-rules=MAP * ~NOTFOUND",
        "enable-logging=stderr",
        "virtual-time-budget=3000",
        "dump-dom",
        f"user-data-dir={tmp_path / 'profile'}",
    ]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *(f"--{flag}" for flag in flags), page.as_uri()]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "CONSOLE" not in run.stderr
    seen = json.loads(unquote(re.search("<title>(.*?)</title>", run.stdout)[1]))
    start, played, scrubbed = (float(seen[key][:-2]) for key in ("start", "played", "scrubbed"))
    assert start < played < scrubbed == float(seen["end"])
    assert (seen["name"], seen["moved"], seen["fetched"]) == (NAME, True, 0)


def test_a_crowd_that_supports_little_still_gets_a_report(tmp_path):
    person, frame = np.divmod(np.arange(1200), 60)
    table = pd.DataFrame({"id": person, "t": frame / 2, "x": 1 + frame / 4, "y": 0.1 + person / 7})
    necs.write_evaluation(necs.evaluate({}, make_data(table).split("all")), tmp_path)
    assert "Left out for recorded" in (tmp_path / "report.html").read_text()
