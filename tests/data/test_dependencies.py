import subprocess
import sys
import tomllib
from importlib.metadata import requires
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]


def test_inspect_and_convert_load_no_torch_and_show_no_warning_of_a_library(tmp_path):
    code = """
import sys, warnings, necs.cli, necs.cli.inspect as inspect
draw = inspect.write_inspection
inspect.write_inspection = lambda *given: warnings.warn("of a library") or draw(*given)
for command in ("inspect", "convert"):
    assert necs.cli.main([command, *sys.argv[2:], f"out={sys.argv[1]}/{command}"]) == 0
print(*sys.modules)
"""
    data = ["data.path=data/example/tracks.csv", "data.frame_rate=5"]
    run = subprocess.run(
        [sys.executable, "-c", code, tmp_path, *data], cwd=ROOT, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert "Split test" in run.stdout
    assert not {"torch", "pedpy", "scipy"} & set(run.stdout.split())


def test_our_floors_can_be_installed_beside_pedpy():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floors = dict(line.split(">=") for line in listed)
    shared = [need for need in map(Requirement, requires("pedpy")) if need.name.lower() in floors]
    assert len(shared) >= 4
    assert [str(need) for need in shared if floors[need.name.lower()] not in need.specifier] == []
