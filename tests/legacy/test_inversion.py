"""The rounds that fit the energy in closed loop."""

import numpy as np
import pandas as pd
import pytest
import torch

import necs
from necs.training.inversion import Inversion
from tests.builders import FIELD, QUICK_ENERGY, SMALL, make_data


def head_on(pairs=150):
    """Pairs who swap places along a line, and pass each other at about 0.8 m."""
    random, t, tracks = np.random.default_rng(0), np.arange(0, 8.1, 0.5), []
    for pair in range(pairs):
        bulge = random.choice([-1, 1]) * 0.4 * np.exp(-((t - 4) ** 2) / 4)
        for person, sign in enumerate((1, -1)):
            x, y = sign * np.array([t - 4, bulge]) + random.normal(0, 0.04, (2, len(t)))
            place = {"x": x + 15 * (pair % 5), "y": y + 10 * (pair // 5 % 3)}
            tracks.append(
                pd.DataFrame({"id": 2 * pair + person, "t": t + pair // 15 * 10, **place})
            )
    return make_data(pd.concat(tracks), FIELD)


def train(data, out, rounds, steps=4, **trainer):
    recipe = QUICK_ENERGY | {
        "epochs": 1,
        "inversion": {"rounds": rounds},
        "free_rollouts": {"weight": 0},
    }
    model = necs.build_model("necs_energy", data, **SMALL, position_inputs=False, training=recipe)
    options = {"max_steps": steps, "validations": 1, "progress_bar": False} | trainer
    return model, necs.train(model, data, out=out, **options)


def close_share(model, data):
    passes = necs.stats.compute_passes(necs.simulate(model, data.split("test"), samples=10))
    assert len(passes) > 80  # a crowd that halts has not learned to avoid
    return (passes["distance"] < 0.3).mean()


@pytest.mark.slow
def test_the_rounds_teach_avoidance_on_unseen_tracks(tmp_path):
    data = head_on()
    model, history = train(data, tmp_path, rounds=10, steps=40)
    misfit = history["inversion/course"].dropna()
    assert len(misfit) == 10
    assert history.filter(like="val/").iloc[-1].notna().all()
    assert misfit.iloc[-1] < misfit.iloc[0]
    assert close_share(necs.load_simulator(tmp_path), data) < 0.03
    for potential in model.energy.potentials.values():
        potential.energy.zero_()
    assert close_share(model, data) > 0.2


def test_a_run_that_is_stopped_between_rounds_resumes_exactly(brief, tmp_path, monkeypatch):
    whole, expected = train(brief, tmp_path / "whole", rounds=3)
    one_round = Inversion._round

    def stop_at_the_last(self, number, progress):
        if number == 2:
            raise KeyboardInterrupt
        return one_round(self, number, progress)

    monkeypatch.setattr(Inversion, "_round", stop_at_the_last)
    with pytest.raises(KeyboardInterrupt):
        train(brief, tmp_path / "parts", rounds=3)
    partial = necs.load_simulator(tmp_path / "parts/checkpoints/last.ckpt")
    assert partial.energy["gait"].energy.any()
    monkeypatch.undo()
    for _ in range(2):  # the second time, the run is finished and must stay as it is
        resumed, history = train(brief, tmp_path / "parts", rounds=3)
        torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), atol=0, rtol=0)
        pd.testing.assert_frame_equal(*(x.drop(columns="seconds") for x in (history, expected)))


def test_a_time_limit_leaves_some_rounds_and_the_report_says_how_many(brief, tmp_path):
    model, history = train(brief, tmp_path, rounds=10_000, max_time=1.5)
    done = history["inversion/round"].iloc[-1]
    assert 1 <= done < 10_000
    necs.write_training_report(model, brief, history, tmp_path / "report.html")
    assert f"and {done:.0f} of 10000 rounds" in (tmp_path / "report.html").read_text()
