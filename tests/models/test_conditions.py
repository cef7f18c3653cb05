"""A learned model says when it is run far outside its training."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import necs
from necs.evaluation.statistics import STATISTICS
from tests.builders import FIELD, make_data


class Steady(necs.Simulator):
    def forward(self, crowd, memory, noise):
        return necs.Move(crowd.position + crowd.step * crowd.velocity, crowd.velocity, memory)


def block(spacing, speed):
    """The segments of 100 people who march in a square lattice."""
    person, t = (x.ravel() for x in np.meshgrid(np.arange(100), np.arange(0, 6, 0.5)))
    x, y = spacing * (person // 10) + speed * t, spacing * (person % 10)
    return make_data(pd.DataFrame({"id": person, "t": t, "x": x, "y": y}), FIELD).split("all")


def trained(spacing, speed):
    model = Steady()
    model.experience = necs.Experience.of(block(spacing, speed))
    return model


def test_a_density_is_that_of_the_lattice():
    counts = trained(0.4, 1).experience.densities
    assert int(counts.nonzero().max()) / (math.pi * 1.5**2) == pytest.approx(1 / 0.4**2, rel=0.05)
    assert counts.sum() == 100 * 11  # a track's first row gives no velocity


@pytest.mark.parametrize(
    ("training", "run", "message"),
    [
        ((1.2, 1.2), (1.1, 1.4), None),
        ((1.2, 1.2), (0.5, 1.2), "densities of 0.3 to 0.6 people per m²"),
        ((0.5, 1.2), (3.0, 1.2), "100 % of these steps far outside them, at about 0.0"),
        ((1.2, 1.2), (1.2, 2.5), "speeds of 1.2 to 1.2 m/s, but 100 % of these people"),
        ((1.2, 1.2), (1.2, 0.3), "at about 0.3 m/s"),
    ],
)
def test_a_run_far_outside_says_so_once(training, run, message, warnings):
    found = necs.simulate(trained(*training), block(*run), samples=2).warnings
    assert [message in text for text in found] == [True] * bool(message)
    assert warnings() == "".join(f"Warning: {text}\n" for text in found)


def test_a_declared_speed_counts_and_the_evaluation_repeats_the_warning():
    (segment,) = block(1.2, 1.2)
    people = segment.tracks.people
    people = replace(people, pace=3 * people.pace, pace_declared=torch.ones_like(people.simulated))
    segment = replace(segment, tracks=replace(segment.tracks, people=people))
    none = dict.fromkeys(STATISTICS, False)
    evaluation = necs.evaluate({"mine": trained(1.2, 1.2)}, [segment], statistics=none)
    assert "Warning for mine: The model was trained at speeds" in evaluation.protocol


def test_a_model_without_the_figures_is_silent():
    model = trained(1.2, 1.2)
    model.experience = replace(model.experience, densities=None, speeds=None)
    assert necs.simulate(model, block(0.5, 2.5)).warnings == ()
