import os
import subprocess
import sys
import zipfile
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


@pytest.mark.slow
def test_a_wheel_trains_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    for name in ("legacy/pretrained_energy/2/model.pt", "legacy/conf/model/necs.yaml"):
        assert (tmp_path / "site/necs" / name).is_file()
    code = "import sys, necs.cli; print(necs.cli.__file__); sys.exit(necs.cli.main())"
    arguments = ["train", "data=file", f"data.path={ROOT / 'data/example/tracks.csv'}", "out=run"]
    arguments += ["data.frame_rate=5", "trainer.max_steps=1", "model.width=8"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output(
        [sys.executable, "-c", code, *arguments], cwd=tmp_path, env=environment, text=True
    )
    assert printed.startswith(str(tmp_path / "site"))
    assert (tmp_path / "run/report.html").is_file()
