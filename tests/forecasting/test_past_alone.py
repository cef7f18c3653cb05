"""A forecast sees no row after its origin, and everybody who is there at it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import necs
from necs.cli import main
from necs.forecasting.observing import Rows
from tests.builders import FIELD, walkers
from tests.training.test_stopping import TINY

ORIGIN = 12.0


def messy():
    """Rows at 10 Hz, each person on a clock of their own, with gaps and with a companion."""
    random, table = np.random.default_rng(0), walkers(30, duration=25, interval=0.1)
    first = table.loc[(table["t"] - ORIGIN).abs() < 0.01, "id"].iloc[0]
    beside = table[table["id"] == first].assign(id=99, y=lambda x: x["y"] + 0.6)
    table = pd.concat([table, beside], ignore_index=True)
    table["t"] += 0.03 * (table["id"] % 3)
    table[["x", "y"]] += random.normal(0, 0.02, (len(table), 2))
    return table[random.random(len(table)) > 0.2].round(4)


@pytest.mark.parametrize(
    "options",
    [
        ["simulator=pretrained", f"at={ORIGIN}", "data.cleaning.smoothing=0.8"],
        pytest.param(["simulator=groups", f"at={ORIGIN}", "horizon=16"], marks=pytest.mark.slow),
        pytest.param(["simulator=pretrained", "pick=representative"], marks=pytest.mark.slow),
    ],
    ids=["smoothed", "long", "every frame"],
)
def test_rows_after_the_origin_change_no_bit_of_the_forecast(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = messy()
    later = table["t"] > ORIGIN
    scattered = table.assign(x=table["x"] + later * (table["t"] - ORIGIN) * (table["id"] % 4))
    last = table[~later].tail(1).assign(id=77, t=ORIGIN)  # so that each file reaches the origin
    found = []
    for name, rows in {"whole": table, "changed": scattered, "deleted": table[~later]}.items():
        pd.concat([rows, last]).to_csv(f"{name}.csv", index=False)
        data = ["data=file", f"data.path={name}.csv", "samples=3", f"out={name}"]
        assert main(["forecast", *options, *data]) == 0
        lines = Path(name, "forecasts.csv").read_text().splitlines()[1:]
        found.append([line for line in lines if float(line.partition(",")[0]) <= ORIGIN])
    assert len(found[0]) > 200
    assert found[0] == found[1] == found[2]


def test_a_changed_past_does_change_it():
    table, simulator = messy(), necs.load_simulator("pretrained")
    moved = table.assign(x=table["x"] + 0.1 * table["t"].between(ORIGIN - 1.1, ORIGIN - 0.7))
    one, other = (
        necs.forecast(simulator, necs.Recording(x, FIELD, "it"), at=ORIGIN, samples=2).table
        for x in (table, moved)
    )
    assert (one["x"] != other["x"]).mean() > 0.9


@given(
    times=st.sets(st.integers(0, 60), min_size=1),
    origin=st.integers(20, 60),
    velocity=st.tuples(st.floats(-2, 2), st.floats(-2, 2)),
)
def test_a_steady_walk_is_seen_as_it_is_whatever_its_gaps(times, origin, velocity):
    t = np.array(sorted(times)) / 10
    rows = Rows.of(pd.DataFrame({"id": "a", "t": t, "x": velocity[0] * t, "y": velocity[1] * t}))
    who, past = rows.past(origin / 10, 4, 0.4)
    known = [x for x in times if origin - 16 < x <= origin]
    assert len(who) == any(x > origin - 4 for x in known)
    if len(who):
        grid = origin - np.array([12, 8, 4, 0])
        assert np.isfinite(past[0, :, 0]).tolist() == (grid >= min(known)).tolist()
        inside = (grid >= min(known)) & ((grid <= max(known)) | (min(known) <= max(known) - 4))
        assert past[0, inside] == pytest.approx(np.outer(grid[inside] / 10, velocity), abs=1e-9)


def test_short_pasts_gaps_and_a_trackers_jump_are_forecast_from_the_last_row():
    t = np.arange(8) * 0.4
    tracks = {
        "whole": (t, 1.2 * t),
        "gaps": (t[[0, 1, 5, 7]], 1.2 * t[[0, 1, 5, 7]]),
        "two rows": (t[-2:], 1.2 * t[-2:]),
        "jump": (t, 1.2 * t - 30 * (t < 2)),
        "one row": (t[-1:], 1.2 * t[-1:]),
        "gone": (t[:5], 1.2 * t[:5]),
    }
    table = pd.concat(
        pd.DataFrame({"id": name, "t": t, "x": x, "y": 10.0 * lane})
        for lane, (name, (t, x)) in enumerate(tracks.items())
    )
    simulator, recording = necs.load_simulator("pretrained"), necs.Recording(table, FIELD, "it")
    found = necs.forecast(simulator, recording, at="last", pick="representative")
    assert found.table.groupby("id").size().to_dict() == dict.fromkeys(list(tracks)[:-1], 20 * 12)
    assert found.table["t"].unique() == pytest.approx(2.8 + 0.4 * np.arange(1, 13))
    ends = found.table.query("sample == 0").groupby("id")["x"].last()
    assert ends.drop("one row").tolist() == pytest.approx([1.2 * 7.6] * 4, abs=1.2)
    assert found.metrics == {}


def test_rows_off_the_grid_and_a_jump_in_the_last_step_are_scored():
    t = np.arange(80) / 10 + 0.03
    tracks = [
        pd.DataFrame({"id": n, "t": t, "x": t + 9 * n * (t > 3.8), "y": 9.0 * n}) for n in (0, 1)
    ]
    recording = necs.Recording(pd.concat(tracks), FIELD, "it")
    found = necs.forecast(necs.load_simulator("straight"), recording, at=4, observed=2, horizon=4)
    # The first goes on exactly. The second has lost their past, and is taken to stand.
    assert found.metrics["constant_velocity"]["min_fde_m"] == pytest.approx((0 + 2) / 2, abs=0.05)


@pytest.mark.slow
def test_newcomers_from_later_rows_are_pointed_out(tmp_path, capsys):
    brief = ["simulator=straight", "samples=2", "horizon=14", "newcomers=true", *TINY[:3]]
    brief += ["data.until=72"]
    for at, warned in ((10, True), (66, False)):
        assert main(["forecast", *brief, f"at={at}", f"out={tmp_path / str(at)}"]) == 0
        assert ("know of the future" in capsys.readouterr().out) == warned
