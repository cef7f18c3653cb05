import pytest

import necs
from tests.builders import QUICK, SMALL

MODELS = {"necs": SMALL | {"training": QUICK}, "straight": {"calibration": {"windows": 2}}}


def train(name, data, out, **limits):
    model = necs.build_model(name, data, **MODELS[name])
    return model, necs.train(model, data, out=out, progress_bar=False, **limits)


def report(model, history, data, out):
    necs.write_training_report(model, data, history, out / "report.html")
    return (out / "report.html").read_text()


@pytest.mark.parametrize("name", MODELS)
def test_a_run_that_its_time_limit_ends_says_so_even_when_resumed(name, brief, tmp_path):
    limits = {"max_steps": 50, "max_time": 1e-6}
    _, first = train(name, brief, tmp_path, **limits)
    model, again = train(name, brief, tmp_path, **limits)
    for history in (first, again):
        assert history.iloc[-1][["step", "planned_steps"]].tolist() == [1, 50]
    opening = report(model, again, brief, tmp_path).partition("</section>")[0]
    assert "ended this run after 1 of at most 50 steps" in opening
    assert "m/s in the recording" in opening


@pytest.mark.parametrize(("name", "steps"), [("necs", 2), ("straight", 2), ("straight", 500)])
def test_a_run_that_takes_all_its_steps_or_converges_does_not(name, steps, brief, tmp_path):
    model, history = train(name, brief, tmp_path, max_steps=steps, max_time=1e5)
    assert "planned_steps" not in history
    if steps == 500:
        assert history["step"].max() < steps
        assert "time limit" not in report(model, history, brief, tmp_path)
