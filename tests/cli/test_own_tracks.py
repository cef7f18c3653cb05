import json
from pathlib import Path

import numpy as np
import pandas as pd
import pedpy
import pytest

import necs
from necs.cli import main
from tests.builders import ROOM, only_statistics, walkers

TINY = ["model.width=8", "trainer.validations=1", "trainer.max_steps=2"]
MINE = ["data=file", "data.path=mes données/a.csv", "data.columns.id=Wer (Nr.)"]


@pytest.fixture(autouse=True)
def own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mes données").mkdir()
    for seed, name in enumerate("ab"):
        table = walkers(seed=seed).rename(columns={"id": "Wer (Nr.)"})
        table.to_csv(f"mes données/{name}.csv", index=False)


def test_inspect_gives_the_files_own_figures(capsys):
    assert main(["inspect", *MINE, "data.selection.min_people=99", "out=look"]) == 0
    summary = json.loads(Path("look/summary.json").read_bytes())
    assert [summary[key] for key in ("people", "rows", "duration_s")] == [60, 1440, 99.5]
    assert summary["median_speed"] == pytest.approx(1.25, abs=0.1)
    assert "10 dropped (data.selection.min_people)" in capsys.readouterr().out
    assert Path("look/tracks.png").read_bytes().startswith(b"\x89PNG")
    opening = Path("look/report.html").read_text("utf-8").partition("<img")[0]
    assert "shows 60 people over 99.5 s" in opening
    assert "Training would stop: " in opening


@pytest.mark.parametrize("kind", ["csv", "parquet", "juelich"])
def test_a_folder_is_converted_and_reads_back_apart(kind):
    assert main(["convert", *MINE, "data.path=mes données", f"format={kind}", "out=new"]) == 0
    for seed, recording in enumerate(necs.load_recordings("new")):
        ours, theirs = (
            t.sort_values("x")[["t", "x", "y"]] for t in (recording.table, walkers(seed=seed))
        )
        assert np.array_equal(ours, theirs)
    assert seed == 1


@pytest.mark.slow
def test_a_model_runs_on_another_recording_of_its_site():
    assert main(["train", *MINE, *TINY, "data.step=1", "out=run"]) == 0
    other = ["simulate", "simulator=run", *MINE, "data.path=mes données/b.csv", "format=juelich"]
    assert main([*other, "out=outlined"]) == 0  # whose proposed outline is a little different
    assert "Neither is a wall" in Path("outlined/warnings.txt").read_text("utf-8")
    assert main([*other, "site=run/site.yaml", "samples=2", "out=again"]) == 0
    assert pedpy.load_trajectory(trajectory_file=Path("again/trajectories_1.txt")).frame_rate == 1


def test_a_doubt_of_the_floors_is_in_the_summary():
    for old, new in zip("ab", ("floor_1", "floor_2"), strict=True):
        Path(f"mes données/{old}.csv").rename(f"mes données/{new}.csv")
    assert main(["inspect", *MINE, "data.path=mes données", "out=look"]) == 0
    (warning,) = json.loads(Path("look/summary.json").read_bytes())["warnings"]
    assert "may be of different floors" in warning


def test_the_shipped_example_is_understood(capsys):
    folder = Path(__file__).parents[2] / "data/example"
    files = [f"data.path={folder / 'tracks.csv'}", f"site={folder / 'corridor.wkt'}"]
    assert main(["inspect", "data=file", "data.frame_rate=5", *files]) == 0
    assert "Split test" in (by_hand := capsys.readouterr().out)
    assert main(["inspect", "data=example"]) == 0
    assert capsys.readouterr().out.partition("Segments")[0] == by_hand.partition("Segments")[0]
    assert main(["inspect", "data=example", files[0]]) == 1
    assert "read your own tracks with data=file" in capsys.readouterr().err


def test_a_site_file_is_used_whole(capsys):
    Path("salle à manger.wkt").write_text(ROOM.walkable.wkt)
    command = ["inspect", *MINE, "site=salle à manger.wkt"]
    assert main([*command, "out=look"]) == 0
    assert json.loads(Path("look/summary.json").read_bytes())["site"] == "salle à manger"
    assert main([*command, "site.name=other"]) == main([*command[:-1], "site=hall.wkt"]) == 1
    assert "there is no site 'hall.wkt'" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "lacking"),
    [
        ("juelich/bo-360-090-090.txt", ["data.unit=cm", "data.frame_rate=16"]),
        ("eth-ucy/zara02", ["data.frame_rate=25", "data.until=200"]),
    ],
)
def test_public_recordings_train_and_evaluate(recordings, path, lacking):
    data = ["data=file", f"data.path={recordings / path}", *lacking]
    assert main(["train", *data, *TINY, "out=run"]) == 0
    few = only_statistics("errors", "encounters", "velocities", "journeys")
    assert main(["evaluate", *data, "simulators=[run]", *few, "out=scores"]) == 0
    assert 0 < pd.read_json("scores/metrics.json")["run"]["ade_m"] < 10
