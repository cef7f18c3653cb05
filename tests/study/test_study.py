import json
import time
from types import SimpleNamespace

import pandas as pd
import pytest

import necs
from necs.cli import main
from necs.files.disk import write_json
from necs.machine.workers import report_result
from necs.study import schedule, steps
from necs.study.journal import Journal
from necs.study.schedule import Outcome, Stage, Step, as_large_as_fits
from necs.training.module import Learner
from tests.builders import QUICK, SMALL

TINY = SMALL | {"training": QUICK | {"epochs": 1, "free_rollouts": {"weight": 0}}}


@pytest.mark.slow
def test_a_study_names_a_failed_step_and_goes_on_from_the_others(data, tmp_path, monkeypatch):
    monkeypatch.setattr(Learner, "validate", lambda *_: {"loss": 0.0})
    monkeypatch.setattr(schedule, "_next", lambda *_: None)  # as if time had run out
    monkeypatch.setattr("necs.training.ensemble._FEW", 100)
    model, truth = necs.build_model("necs", data, **TINY), necs.load_simulator("straight")

    def study(**changes):
        options = {"budget": "10m", "ensemble": 2, "baselines": [], "probes": []} | changes
        return necs.run_study(data, out=tmp_path, model=model, truth=truth, **options)

    with monkeypatch.context() as patch:
        patch.setattr("necs.study.study.score", lambda *_: (tmp_path / "absent").read_text())
        with pytest.raises(necs.NecsError, match=r"1 step.*\n  evaluation: No such file"):
            study()
    assert "Not measured." in (tmp_path / "report.html").read_text("utf-8")
    monkeypatch.delattr(steps, "finish_member")  # so that training again would fail
    summary = study(probes=["nbody"])
    assert summary == json.loads((tmp_path / "summary.json").read_bytes())
    assert {name: step["status"] for name, step in summary["steps"].items()} == {
        "discovery": "done",
        "inspection": "done",
        "ensemble/0": "done",
        "ensemble/1": "done",
        "evaluation": "cut short",
        "probes/nbody": "cut short",
    }
    assert any("can be resampled" in caveat for caveat in summary["caveats"])
    tracks, realism = summary["answers"][:2]
    assert tracks["verdict"] == "too little data"
    assert "more such encounters are needed" in tracks["text"]
    assert "m/s in the recording" in realism["text"]
    assert summary["metrics"] == json.loads((tmp_path / "evaluation/metrics.json").read_bytes())
    assert [x["models"] for x in summary["probes"]["nbody"].values()] == [2, 1]
    assert all(member.resampled for member in necs.load_ensemble(tmp_path / "ensemble"))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("behave like") < page.index("cut some steps short") < page.index("<img")
    assert page.count("<img") == 3
    speed = summary["metrics"]["recorded"]["mean_speed"]
    assert f"against {speed:.2f} m/s in the recording" in realism["text"]
    board = pd.read_csv(tmp_path / "evaluation/scoreboard.csv").query("figure == 'mean_speed'")
    assert board["reference"].tolist() == pytest.approx([speed] * 3)
    assert (len(data.split("test")), board["ci_low"].isna().any()) == (1, False)
    assert study(budget="5m", probes=["nbody"])["steps"] == summary["steps"]
    longer = study(budget="20m", probes=["nbody"])
    assert (longer["budget"], longer["probes"]) == (1200, summary["probes"])
    earlier = tmp_path / "earlier/600s"
    assert json.loads((earlier / "summary.json").read_bytes())["metrics"] == summary["metrics"]
    assert {x.name for x in earlier.iterdir() if x.is_dir()} == {"evaluation", "probes"}
    with pytest.raises(necs.NecsError, match="differs in baselines"):
        study(baselines=["orca"])


def test_a_stage_shares_its_time_and_stops_what_overruns(monkeypatch, tmp_path):
    clock = [0.0]
    monkeypatch.setattr("necs.study.schedule.time", SimpleNamespace(monotonic=lambda: clock[0]))

    def endless(due):
        report_result(Outcome("cut short", findings={"due": due}))
        (tmp_path / "reported").touch()
        time.sleep(60)

    def tick(running):
        clock[0] += 400 * (tmp_path / "reported").exists()

    steps = [
        Step("quick", lambda due: Outcome("done", findings={"due": due})),
        Step("slow", endless, 3),
        Step("last", lambda due: Outcome("done")),
    ]
    ended = {step.name: outcome for step, outcome, _ in Stage(0.5, 0.8).run(steps, 1, 400, tick)}
    assert ended["quick"] == Outcome("done", findings={"due": 200 / 5})
    assert ended["slow"] == Outcome("cut short", findings={"due": 200 * 3 / 4})
    assert ended["last"].status == "left out"


@pytest.mark.parametrize("slowness", [0.1, 1, 4])
def test_a_measurement_fills_its_time_on_any_machine(slowness, monkeypatch):
    clock, sizes = [0.0], [2 ** (n / 2) for n in range(15)]
    monkeypatch.setattr(schedule, "time", SimpleNamespace(monotonic=lambda: clock[0]))

    def measure(place):
        clock[0] += slowness * (1 + sizes[place])
        return sizes[place]

    def write(place, size):
        clock[0] += slowness
        return Outcome("done", findings={"size": size})

    size = as_large_as_fits(sizes, measure, write, due=100).findings["size"]
    assert clock[0] <= 100
    assert size == sizes[-1] or size >= 0.2 * 100 / slowness


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("budget=15", "write minutes as 15m"),
        ("budget=soon", "write seconds, or 90s"),
        ("ensemble=1", "ensemble=1 is not valid"),
        ("baselines=[necs]", "choose from dense_crowd"),
        ("probes=[laws]", "choose from counterflow"),
    ],
)
def test_a_mistake_is_refused_before_any_work(option, message, tmp_path, capsys):
    assert main(["study", option, f"out={tmp_path / 'out'}"]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_record_from_a_newer_release_is_refused(tmp_path):
    Journal(tmp_path).save()
    record = json.loads((tmp_path / "steps.json").read_bytes())
    assert record["format_version"] == 1
    (tmp_path / "steps.json").write_text(json.dumps(record | {"format_version": 2}))
    with pytest.raises(necs.NecsError, match="newer release"):
        Journal(tmp_path)


def test_a_larger_budget_trains_again_and_keeps_what_the_smaller_one_made(
    data, tmp_path, monkeypatch
):
    def pretend(stage, steps, *_):
        for step in steps:
            ran.append(step.name)
            write_json({"call": len(ran)}, tmp_path / step.name / "made.json")
            status = "cut short" if step.name.startswith("ensemble") else "done"
            yield step, Outcome(status, findings={"experience": None, "answers": []}), 0

    monkeypatch.setattr(Stage, "run", pretend)
    monkeypatch.setattr("necs.study.study.load_simulator", lambda _: None)
    options = {"model": necs.build_model("necs", data, **TINY), "ensemble": 2, "probes": []}
    calls = {}
    for budget in ("2m", "1m", "3m"):
        ran = calls[budget] = []
        necs.run_study(data, out=tmp_path, budget=budget, baselines=["power_law"], **options)
        if budget == "2m":
            first = (tmp_path / "ensemble/0/made.json").read_bytes()
    assert calls["1m"] == []
    assert calls["3m"] == ["counting situations", "ensemble/0", "ensemble/1", "evaluation"]
    assert (tmp_path / "earlier/120s/ensemble/0/made.json").read_bytes() == first
