import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import necs
from necs.evaluation.statistics import STATISTICS
from tests.builders import FIELD, make_data

ONLY = {name: name == "encounters" for name in STATISTICS}
METRICS = list(STATISTICS["encounters"].metrics)
LANES, SEGMENTS = 20, 4


def meetings(miss, *, drift=0.0, speed=1.0):
    """In each lane two people meet head-on, `miss` apart. Far off, two companions walk abreast."""
    t, tracks = np.arange(0.5, 10, 0.5), []
    for segment, lane in np.ndindex(SEGMENTS, LANES):
        y, walked = 8.0 * lane - 80, speed * (t - 5.2)
        paths = [(walked, y), (-walked, y + miss[lane]), (t + 50, y), (t + 50, y + 1 + drift * t)]
        for x, y in paths:
            tracks.append(pd.DataFrame({"id": len(tracks), "t": 10 * segment + t, "x": x, "y": y}))
    return necs.Recording(pd.concat(tracks), FIELD, "meetings")


def score(recorded, **simulated):
    segments = make_data(recorded.table, FIELD).split("all")
    return necs.evaluate(simulated, segments, statistics=ONLY)


def notes(result, simulator):
    return result.scoreboard.query("simulator == @simulator").set_index("figure")["note"]


BLIND = (np.arange(LANES) + 0.5) * 1.5 / LANES  # m: every distance equally often
WARY = np.where(np.arange(LANES) < 1, BLIND, np.maximum(BLIND, 0.45))  # one close pass in 20
HALFWAY = np.where(np.arange(LANES) < 2, BLIND, WARY)


@pytest.fixture(scope="module")
def result():
    return score(
        meetings(WARY),
        blind=meetings(BLIND, drift=0.095),
        halfway=meetings(HALFWAY),
        halted=meetings(WARY, speed=0.1),
    )


def test_the_metrics_follow_their_closed_forms(result):
    metrics = result.metrics()
    assert metrics["blind"] == pytest.approx(
        {
            "avoidance": 0,
            "close_share_simulated": 0.2,
            "close_share_recorded": 0.05,
            "w1_passing_m": (WARY - BLIND).mean(),
            "pass_ratio": 1,
            "companions_kept": 9 / 18,  # from the entry at 1 s until they part at 5.3 s
        },
        abs=1e-5,
    )
    assert metrics["halfway"]["avoidance"] == pytest.approx((0.2 - 0.1) / (0.2 - 0.05))
    assert metrics["halfway"]["companions_kept"] == metrics["recorded"]["avoidance"] == 1


def test_the_charts_follow_the_recorded_companions_and_count_all_passes(result):
    curve = result.tables["companion_distances"].query("simulator == 'blind'")
    assert np.interp(1.5, curve["distance"], curve["share"]) == pytest.approx(0.5)
    passes = result.tables["passing_distances"].groupby("simulator")["passes"].sum()
    assert passes.to_dict() == dict.fromkeys(("recorded", "blind", "halfway"), LANES * SEGMENTS)


def test_a_crowd_that_halts_gets_no_credit_for_avoiding(result):
    assert result.metrics()["halted"]["pass_ratio"] == 0
    for name in ("avoidance", "w1_passing_m", "close_share_simulated"):
        assert name not in result.metrics()["halted"]
        assert "the simulation has under 30 passes" in notes(result, "halted")[name]


def test_a_recording_without_avoidance_or_companions_gives_the_reason():
    reasons = notes(score(meetings(BLIND, drift=0.3)), "recorded")
    assert "20 % of the 80 recorded passes are close" in reasons["avoidance"]
    assert "under 5 pairs of companions" in reasons["companions_kept"]


def test_the_interval_spans_segments_that_differ():
    recorded, blind = meetings(WARY), meetings(BLIND).table
    mixed = necs.Recording(blind.where(blind["t"] < 20, recorded.table), FIELD, "mixed")
    board = score(recorded, mixed=mixed).scoreboard.set_index(["simulator", "figure"])
    found = board.loc[("mixed", "avoidance"), ["ci_low", "value", "ci_high"]]
    # One resampling in 16 holds only blind segments, and one only segments as recorded.
    assert found.tolist() == pytest.approx([0, 0.5, 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "frame_rate"), [("lyon/test", 30), ("eth-ucy/zara02/obsmat.txt", 25)]
)
def test_the_metrics_agree_with_the_independent_scorer(path, frame_rate, recordings, tmp_path):
    if not (scorer := recordings.parent / "tools/score_encounters.py").is_file():
        pytest.skip("the independent scorer is not beside the recordings")
    data = necs.load_data("file", path=recordings / path, frame_rate=frame_rate)
    model = necs.load_simulator("straight", relaxation=1, noise=0.2)
    result = necs.evaluate({"model": model}, data.split("all"), samples=2, statistics=ONLY)
    (recorded,) = necs.load_recordings(recordings / path, frame_rate=frame_rate)
    files = [tmp_path / "recorded.csv", tmp_path / "simulated.csv"]
    for crowd, file in zip((recorded, result.recordings["model"]), files, strict=True):
        crowd.table.to_csv(file)
    theirs = json.loads(subprocess.check_output([sys.executable, "-B", scorer, *files, "--json"]))
    expected = {name: theirs[name] for name in METRICS}
    assert result.metrics()["model"] == pytest.approx(expected, abs=3e-3)
