"""Windows that start between two steps, and the rule for who is simulated."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch

import necs
from necs.training.batches import draw_batch
from tests.builders import FIELD, make_data, make_model


def curved(interval, missing=()):
    """Two people with x = t, so that a position tells its time."""
    t = np.arange(0, 30, interval)
    table = pd.concat(
        pd.DataFrame({"id": n, "t": t[3 * n :], "x": t[3 * n :], "y": n + np.sin(t[3 * n :])})
        for n in range(2)
    )
    return table[~table["t"].between(*missing)] if missing else table


def scenes(table, name="paper"):
    segments = make_data(table, FIELD, step=1, segment_length=30).split("all")
    draw = partial(draw_batch, segments, make_model(name).recipe, necs.Noise(0))
    return [draw(step).scenes[0] for step in range(80)]


@pytest.mark.parametrize(
    ("interval", "name", "phases"),
    [(0.1, "paper", 10), (0.02, "paper", 10), (0.5, "paper", 2), (1, "paper", 1), (0.1, "necs", 1)],
)
def test_windows_start_at_any_tenth_of_a_second_that_was_recorded(interval, name, phases):
    starts = set()
    for tracks in scenes(curved(interval), name):
        (t, y), person = tracks.position[tracks.present].T, tracks.present.nonzero()[:, 1]
        velocity = torch.stack([t * 0 + 1, t.sin() - (t - 1).sin()], dim=1)
        assert torch.allclose(y, person + t.sin(), atol=1e-4)
        assert torch.allclose(tracks.velocity[tracks.present], velocity, atol=1e-4)
        starts |= set(((10 * t).round().long() % 10).tolist())
    assert starts == set(range(0, 10, 10 // phases))


def test_no_position_inside_a_gap_counts_as_measured():
    for tracks in scenes(curved(0.1, missing=(10.25, 12.15))):
        t = tracks.position[tracks.measured][:, 0]
        assert not ((t > 10.25) & (t < 12.15)).any()
        assert (tracks.present & ~tracks.measured).any()


@pytest.mark.parametrize(
    ("advance", "simulated"), [("ends", [1, 0, 1, 0]), ("extremes", [1, 1, 0, 0])]
)
def test_who_is_simulated(advance, simulated):
    turns = [(40, 30, 20, 20), (30, 36, 18, 24), (40, 15, 45, 20), (30, 25, 20, 16)]
    t = np.arange(61)
    table = pd.concat(
        pd.DataFrame({"id": n, "t": t, "x": np.interp(t, (0, 20, 40, 60), x), "y": n})
        for n, x in enumerate(turns)
    )
    rule = {"exit_direction": [-1, 0], "min_advance": 15, "advance": advance}
    (segment,) = make_data(table, FIELD, step=1, segment_length=61, selection=rule).split("all")
    assert segment.tracks.people.simulated.tolist() == simulated
