import numpy as np
import pandas as pd
import pytest

import ablation
import bottinelli
import entropy_comparison
import karamouzas
import minartz
import moussaid
import necs
import published_benchmark
from tests.builders import FIELD


@pytest.mark.parametrize(
    ("study", "arguments", "findings", "figures"),
    [
        (minartz, ["platform", "trains=2", "segment_length=30"], 13, 8),
        (karamouzas, [], 5, 2),
        (moussaid, [], 9, 3),
        (bottinelli, [], 8, 3),
        (entropy_comparison, [], 12, 2),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_quick_study_draws_and_compares_but_claims_nothing(
    study, arguments, findings, figures, tmp_path, capsys
):
    study.main([*arguments, "--quick", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "findings.csv")
    assert table["verdict"].tolist() == ["no verdict"] * findings
    assert table["measured"].str.contains(r"\d").mean() > 0.2
    assert capsys.readouterr().out.count("published: ") == findings
    assert len(list(tmp_path.rglob("*.png"))) >= figures
    with pytest.raises(necs.NecsError, match="already holds findings"):
        study.main([*arguments, "--quick", "--out", str(tmp_path)])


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


def test_each_ablation_changes_the_model(data):
    models = [necs.build_model("necs", data, **x) for x in ablation.VARIANTS.values()]
    assert len({model.settings.model_dump_json() for model in models}) == len(models)
