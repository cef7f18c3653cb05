import pandas as pd
import pytest

import necs
from necs.study.summary import baselines, likeness
from tests.builders import ROOM, walkers


def evaluation(segments=6, **crowds):
    """Each crowd has its mean speed, avoidance and AUC, with intervals of ± 0.02."""
    references = {"mean_speed": 1.2, "avoidance": 1.0, "classifier_auc": 0.5}
    rows = [
        (name.replace("_", " "), metric, value, value - 0.02, value + 0.02, references[metric])
        for name, values in crowds.items()
        for metric, value in zip(references, values, strict=False)
    ]
    columns = ["simulator", "figure", "value", "ci_low", "ci_high", "reference"]
    board = pd.DataFrame(rows, columns=columns)
    crowd = necs.Recording(walkers(6).eval(f"segment = id % {segments}"), ROOM, "room")
    recordings = dict.fromkeys(["recorded", *board["simulator"]], crowd)
    return necs.Evaluation([], "", recordings, board, {}, {})


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ((1.24, 0.9, 0.6), "alike"),
        ((1.3, 0.9, 0.6), "partly alike"),
        ((1.2, 0.3, 0.5), "unlike"),
        ((1.2, 1.0, 0.95), "unlike"),
        ((1.2, 1.0), "too little data"),
        ((0.6,), "unlike"),
    ],
)
def test_one_metric_can_show_a_difference_but_not_a_likeness(values, verdict):
    assert likeness(evaluation(learned=values), "learned") == verdict


@pytest.mark.parametrize(
    ("force", "verdict"),
    [
        ((1.1, 0.8, 0.9), "learned is nearer"),
        ((1.1, 1.0, 0.9), "mixed"),
        ((1.1, 1.0, 0.7), "a baseline is nearer"),
        ((1.11, 0.81, 0.69), "no clear winner"),
    ],
)
def test_a_winner_needs_a_clear_lead_and_the_true_law_does_not_compete(force, verdict):
    crowds = evaluation(learned=(1.1, 0.8, 0.7), force=force, true_law=(1.2, 1.0, 0.5))
    assert baselines(crowds)["verdict"] == verdict


@pytest.mark.parametrize("values", [(1.2, 1.0, 0.5), (0.6, 0.1, 0.99)])
@pytest.mark.parametrize("reach", [float("nan"), 2.0])
def test_there_is_no_verdict_without_intervals_that_can_tell(values, reach):
    crowds = evaluation(learned=values, force=values)
    board = crowds.scoreboard
    board["ci_low"], board["ci_high"] = board["value"] - reach, board["value"] + reach
    assert likeness(crowds, "learned") == "too little data"
    assert baselines(crowds)["verdict"] == ("no clear winner" if reach > 0 else "too little data")


@pytest.mark.parametrize("segments", [1, 2, 3])
def test_a_verdict_takes_three_segments(segments):
    crowds = evaluation(segments, learned=(1.2, 1.0, 0.5), force=(0.6, 0.1, 0.99))
    verdicts = likeness(crowds, "learned"), baselines(crowds)["verdict"]
    assert verdicts == (
        ("too little data",) * 2 if segments < 3 else ("alike", "learned is nearer")
    )
