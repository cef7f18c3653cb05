"""From a sweep to its table and its figures, and the entries of `simulators=` on the way."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image
from scipy import stats

import necs
from necs.cli import main, probing
from tests.builders import only_statistics
from tests.test_docs import ROOT, blocks, commands
from tests.training.test_stopping import TINY

DATA = [*TINY[:3], "data.until=72"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_manuals_three_commands_go_from_a_sweep_to_both_figures(capsys):
    script = blocks(ROOT / "docs/training.md", "sh")[0]
    smaller = {
        "train": ["model.width=8", "trainer.max_steps=2", "trainer.validations=1"],
        "evaluate": only_statistics("errors"),
        "figures": ["probe.samples=40", "probe.resolution=0.75", "data.split=all"],
    }
    typed = [words[1:] for words in commands(script)]
    assert [command[0] for command in typed] == list(smaller)
    for command in typed:
        own = [x for x in command if not x.startswith(("data", "trainer."))]
        assert main([*own, *DATA, *smaller[command[0]]]) == 0

    table = pd.read_csv("runs/sweep/sweep.csv", dtype=str)
    options = ["loss.free_bits", "loss.anneal", "training.rollout_steps", "edge_correction"]
    assert list(table)[:4] == [f"model.{key}" for key in options]
    assert len(table.iloc[:, :4].drop_duplicates()) == len(table) == 16
    assert table[["loss", "kl", "active_latents", "seconds"]].notna().all(axis=None)
    assert re.search(r"jobs +free_bits +anneal +rollout_steps", capsys.readouterr().out)

    names = list(necs.load_sweep("runs/sweep"))
    assert list(json.loads(Path("runs/scores/metrics.json").read_text()))[1:17] == names
    for number, panels in {2: "abcd", 3: "abcdef"}.items():
        stem = Path(f"runs/figures/figure_{number}")
        with Image.open(f"{stem}.png") as picture:
            assert 25.4 * picture.width / picture.info["dpi"][0] == pytest.approx(183, abs=0.1)
        assert stem.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert {file.name[8] for file in stem.parent.glob(f"{stem.name}?*.csv")} == set(panels)
    assert pd.read_csv("runs/figures/figure_3b.csv")["simulator"].unique().tolist()[:16] == names


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "sweep"
    swept = ["model.loss.free_bits=0,0.5", "seed=0,1", "trainer.max_steps=1"]
    assert main(["train", "-m", *TINY, *swept, f"out={out}"]) == 0
    return out


@pytest.mark.slow
def test_a_sweeps_seeds_are_pooled_into_intervals(sweep):
    table = pd.read_csv(sweep / "sweep.csv")
    assert table[["model.loss.free_bits", "jobs"]].to_numpy().tolist() == [[0, "0 1"], [0.5, "2 3"]]
    logs = [pd.read_csv(sweep / job / "logs/metrics.csv").ffill().iloc[-1] for job in "23"]
    losses = pd.Series([log["val/loss"] for log in logs])
    expected = stats.t.interval(0.95, 1, losses.mean(), losses.sem())
    assert table.loc[1, ["loss_low", "loss_high"]].tolist() == pytest.approx(expected, rel=1e-3)
    assert all(log.filter(regex=r"val/kl_\d").sum() == pytest.approx(log["val/kl"]) for log in logs)
    assert "Latent dimensions" in (sweep / "0/report.html").read_text()


@pytest.mark.slow
def test_a_sweep_opens_as_ensembles_even_if_an_earlier_release_made_it(sweep, warnings):
    shutil.copytree(sweep, "old", ignore=shutil.ignore_patterns("job.json", "sweep*"))
    for folder in (sweep, "old"):
        found = necs.load_sweep(folder, temperature=0)
        assert [x.settings.loss.free_bits for own in found.values() for x in own] == [
            0,
            0,
            0.5,
            0.5,
        ]
        assert list(found) == ["free_bits=0", "free_bits=0.5"]
    assert necs.write_sweep("old")["runs"].tolist() == [2, 2]
    Path("old/3/model.pt").unlink()
    assert [len(own) for own in necs.load_sweep("old").values()] == [2, 1]
    assert "job(s) 3 of old have left no model" in warnings()


@pytest.mark.slow
def test_entries_carry_labels_and_options(sweep):
    cold = f"{{name: '{sweep}/0', label: cold, temperature: 0}}"
    scores = [*DATA, *only_statistics("errors"), "samples=2", "out=a"]
    assert main(["evaluate", f"simulators=[{cold}, '{sweep}']", *scores]) == 0
    metrics = json.loads(Path("a/metrics.json").read_text())
    runs = [f"free_bits={bits}, seed={seed}" for seed in (0, 1) for bits in (0, 0.5)]
    assert list(metrics) == ["recorded", "cold", *runs]
    assert metrics["cold"]["spread"] < 0.2 * metrics[runs[0]]["spread"]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("{label: a}", "lacks its name"),
        ("{name: orca, label: a}, {name: straight, label: a}", "has 'a' twice"),
        ("{name: orca, temprature: 0}", "temprature is not an option"),
    ],
)
def test_a_bad_entry_is_explained(entries, message, capsys):
    assert main(["probe", f"simulators=[{entries}]", "out=a"]) == 1
    assert message in capsys.readouterr().err
    assert not Path("a").exists()


def test_interrupted_probes_go_on_from_those_that_have_ended(monkeypatch, capsys):
    short = [{"name": x, "samples": 82} for x in ("nbody", "crowd_gap")]
    monkeypatch.setattr("necs.cli.probe.every_probe", lambda: short)
    monkeypatch.setattr(probing, "usable_cores", lambda: 1)
    ran, stops = [], ["crowd_gap"]

    def run_probe(probe, *given, **options):
        if probe.name in stops:
            raise KeyboardInterrupt(stops.pop())
        ran.append(probe.name)
        return necs.run_probe(probe, *given, **options)

    monkeypatch.setattr(probing, "run_probe", run_probe)
    command = ["probe", "simulators=[{name: topk_force, top_k: 5, label: five}]"]
    assert main([*command, "out=broken"]) == 130
    assert "To resume, repeat the command with out=broken" in capsys.readouterr().err
    assert json.loads(Path("broken/summary.json").read_text())["nbody"]["five"]["best_k"] == 5
    assert Path("broken/figures/nbody.png").is_file()
    assert main([*command, "out=broken"]) == 0
    assert ran == ["nbody", "crowd_gap"]
    assert main([*command, "out=whole"]) == 0
    for file in ("results.csv", "summary.json"):
        assert Path("broken", file).read_text() == Path("whole", file).read_text()
    assert not Path("broken/.finished").exists()


def test_a_sweep_keeps_its_names_when_jobs_fail():
    brief = ["scenario=crossing", "scenario.duration=1", "report=false", "out=s"]
    assert main(["simulate", "-m", "simulator=straight,nope", *brief]) == 1
    assert pd.read_csv("s/sweep.csv")["simulator"].tolist() == ["straight"]
    assert "Job(s) 1 failed" in Path("s/sweep.html").read_text()
