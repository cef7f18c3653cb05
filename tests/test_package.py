import os
import subprocess
import sys
from pathlib import Path

import pytest

import necs

ROOT = Path(__file__).parents[1]


def test_every_public_name_exists():
    assert [getattr(necs, name).__name__ for name in necs.__all__] == necs.__all__


def test_help_loads_no_heavy_library():
    code = "import sys, necs.cli; necs.cli.main(['--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "usage:" in words
    assert not {"torch", "matplotlib", "pandas", "hydra"} & set(words)


def as_a_wheel(folder):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    return next(folder.glob("*.whl"))


def as_a_git_url(folder):
    """Commit the files as they are now, so that one which git ignores is missed here too."""
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    git = ["git", f"--git-dir={folder / 'necs.git'}", "-c", "user.name=a", "-c", "user.email=a@b.c"]
    subprocess.run([*git, "init", "--quiet", "--bare"], check=True)
    for command in (["add", "--all"], ["commit", "--quiet", "--message", "All"]):
        subprocess.run([*git, f"--work-tree={ROOT}", *command], cwd=ROOT, check=True)
    return f"git+{(folder / 'necs.git').as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", [as_a_wheel, as_a_git_url])
def test_the_jobs_run_on_the_example_outside_the_checkout(source, tmp_path):
    site = tmp_path / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-compile", "--quiet"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site]
    subprocess.run([*install, source(tmp_path)], check=True)
    for name in ("legacy/pretrained_energy/2/model.pt", "legacy/conf/model/necs.yaml"):
        assert (site / "necs" / name).is_file()
    commands = {
        "train data=example data.until=60 trainer.max_steps=1 model.width=8 out=run": "model.pt",
        "discover data=example data.until=90 families=exponential out=law": "findings.json",
        "forecast data=example simulator=pretrained at=last out=ahead": "forecasts.csv",
        "simulate data=example data.until=60 simulator=run out=again": "trajectories.csv",
    }
    code = (
        "import sys, necs.cli; print(necs.cli.__file__); "
        "sys.exit(any(necs.cli.main(line.split()) for line in sys.argv[1:]))"
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output(
        [sys.executable, "-c", code, *commands], cwd=tmp_path, env=environment, text=True
    )
    assert printed.startswith(str(site))
    for command, file in commands.items():
        assert (tmp_path / command.rpartition("=")[2] / file).is_file()
