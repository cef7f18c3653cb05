"""The sentences that an evaluation's page opens with."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import necs
from necs.evaluation.statistics import STATISTICS
from necs.report.evaluation import with_short_names
from necs.report.summary import clear_leader, summary_section


@pytest.fixture(scope="module")
def shifted(data):
    segments = data.split("train")[:4]
    real = necs.replay(segments)
    crowds = {
        name: replace(real, table=real.table.assign(y=real.table["y"] + shift))
        for name, shift in (("far", 0.5), ("near", 0.25))
    }
    chosen = {name: name in ("errors", "velocities") for name in STATISTICS}
    return necs.evaluate(crowds, segments, statistics=chosen)


def test_it_ranks_only_where_the_simulators_differ(shifted):
    ranking, description = summary_section(shifted).paragraphs
    assert ranking == (
        "near is nearest to the recording in position error. These segments single out no "
        "simulator in mean speed and the distribution of speed. That rests on only 4 segments, "
        "whose intervals are rough."
    )
    assert description.startswith("With near, people walk at")
    assert "0.25 m from their recorded position" in description


@pytest.mark.parametrize(
    ("first", "second", "leader"),
    [
        ((0.8, 0.9, 1.1), (0.5, 0.6, 0.7), "a"),
        ((1.4, 1.5, 1.6), (0.7, 0.8, 0.9), "b"),  # too much is no better than too little
        ((0.7, 0.9, 1.1), (0.5, 0.6, 0.8), None),
        ((1.1, 1.2, 1.3), (0.7, 0.8, 0.9), None),  # apart, but equally far from the recording
        ((1.1, 1.1, 1.2), (1.3, 1.1, 1.4), None),  # an interval that lies above its value
        ((np.nan, 1, np.nan), (np.nan, 5, np.nan), None),  # one segment
    ],
)
def test_a_leader_needs_intervals_that_lie_apart(first, second, leader):
    rows = pd.DataFrame([first, second], columns=["ci_low", "value", "ci_high"])
    assert clear_leader(rows.assign(simulator=["a", "b"], reference=1.0)) == leader


def test_warnings_stand_apart_under_the_short_name(data, tmp_path):
    model = necs.load_simulator("straight")
    model.trained_spans = {data.source: (0, 100)}
    (path := tmp_path / "mine.pt").touch()
    nothing = dict.fromkeys(STATISTICS, False)
    result = necs.evaluate({str(path): model}, data.split("test"), statistics=nothing)
    section = summary_section(with_short_names(result))
    assert [text[:28] for text in section.warnings] == ["Warning: mine was trained on"]
    assert "end of the recorded track" in section.notes[0]
