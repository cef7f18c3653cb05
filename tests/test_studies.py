from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bottinelli
import entropy_comparison
import karamouzas
import minartz
import moussaid
import necs
import paper_model
import published_benchmark
import study
from necs.cli import main
from necs.training.building import model_for
from tests.builders import FIELD, make_data

EXPERIMENTS = Path(study.__file__).parent


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "arguments", "findings", "figures"),
    [
        (minartz, ["platform", "trains=2", "segment_length=30"], 12, 8),
        (karamouzas, [], 6, 2),
        (moussaid, [], 9, 3),
        (bottinelli, [], 9, 3),
        (entropy_comparison, [], 12, 2),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_quick_study_draws_and_compares_but_claims_nothing(
    script, arguments, findings, figures, tmp_path, capsys
):
    script.main([*arguments, "--quick", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "findings.csv")
    assert table["verdict"].tolist() == ["no verdict"] * findings
    assert table["measured"].str.contains(r"\d").mean() > 0.2
    assert capsys.readouterr().out.count("published: ") == findings
    assert len(list(tmp_path.rglob("*.png"))) >= figures
    with pytest.raises(necs.NecsError, match="already holds findings"):
        script.main([*arguments, "--quick", "--out", str(tmp_path)])


def test_the_two_walkers_are_those_that_the_paper_describes():
    (walkers,) = necs.load_recordings(entropy_comparison.TRACKS, frame_rate=3)
    rows = necs.stats.compute_kinematics(walkers)
    closest = rows.loc[rows["gap"].idxmin()]
    assert (closest["t"], closest["gap"]) == pytest.approx((6.67, 0.45), abs=0.005)
    assert rows["speed"].max() == pytest.approx(2 * 0.68, abs=0.03)  # its Table A2 has half


@pytest.mark.parametrize(("slope", "striped"), [(1, True), (-1, False)])
def test_stripes_count_only_if_they_lie_square_to_the_common_direction(slope, striped):
    x, y = np.random.default_rng(0).uniform(-3, 3, (2, 200))
    east = (x + slope * y) % 3 < 1.5
    rows = pd.DataFrame({"instant": 0, "track": range(200), "x": x, "y": y, "vx": east * 1.3})
    along, across = karamouzas.stripes(rows)
    assert (along - across) * (1 if striped else -1) > 0.2


def test_the_benchmark_scores_a_straight_walker_by_the_recorded_detour():
    t = 0.8 * np.arange(12)
    aside = np.where((t > 3) & (t < 6), 1.0, 0)
    table = pd.DataFrame({"id": 1, "t": t, "x": 1.25 * t, "y": aside})
    recording = necs.Recording(table, FIELD, "detour")
    rows = published_benchmark.position_errors(necs.load_simulator("straight"), recording, 1)
    assert published_benchmark.mean_error(rows) == pytest.approx(aside[t > 2].mean(), abs=1e-3)


def test_a_result_that_swings_with_a_choice_has_no_verdict():
    assert [study.unanimous(x) for x in ([1, 1], [0, 0], [1, 0])] == [True, False, None]
    square, steep = (necs.stats.PowerLaw(x, x - 0.2, x + 0.2, 1, 20) for x in (2, 3))
    choices = [square, square], [steep, steep], [square, steep], [square, None], [None]
    assert list(map(karamouzas.is_inverse_square, choices)) == [True, False, None, None, None]


def test_densities_are_normalised_over_all_finite_times_to_collision():
    bins = {"low": [0, 0.05, 0.1, 8], "high": [0.05, 0.1, 0.15, np.inf]}
    pairs = {"observed": [1, 2, 7, 90], "expected": [5, 7, 8, 180]}
    counts = pd.DataFrame({"variable": "time_to_collision"} | bins | pairs)
    densities = karamouzas.as_densities(karamouzas.rebinned(counts, 0.1))
    g = necs.stats.compute_pair_distribution(densities)["g"]
    assert g.tolist() == pytest.approx([0.03 / 0.06, 0.07 / 0.04])


@pytest.mark.parametrize(("speed", "miss"), [(1.0, 1.5), (0.7, 1.5), (0.3, np.nan)])
def test_a_walker_has_some_time_to_spare_to_reach_the_exit(speed, miss):
    class Leftwards(necs.Simulator):
        def forward(self, crowd, memory, noise):
            velocity = crowd.velocity.new_tensor([-speed, 0]).expand_as(crowd.velocity)
            return necs.Move(crowd.position + velocity, velocity, memory)

    t = np.arange(19)
    table = pd.DataFrame({"id": 0, "t": t, "x": 19.0 - t, "y": np.where(t < 9, 8.5, 7)})
    segments = make_data(table, step=1, segment_length=19).split("all")
    assert paper_model.misses(Leftwards(), segments).tolist() == pytest.approx([miss], nan_ok=True)


@pytest.mark.parametrize("name", [x.stem for x in sorted(EXPERIMENTS.glob("experiment/*.yaml"))])
def test_the_jobs_of_an_experiment_are_valid_and_differ(name, data, tmp_path, monkeypatch):
    jobs = []
    monkeypatch.setattr("necs.cli.train.run", jobs.append)
    command = ["train", "--multirun", f"--config-dir={EXPERIMENTS}", f"+experiment={name}"]
    assert main([*command, f"out={tmp_path}"]) == 0
    assert all("download" in job["data"] or "lyon" in job["data"]["sources"] for job in jobs)
    models = [
        (model_for(data, job["model"], 0).settings.model_dump_json(), job["init"], job["seed"])
        for job in jobs
    ]
    assert len(set(models)) == len(jobs) > 0
