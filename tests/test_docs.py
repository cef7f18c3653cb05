import re
import shlex
import shutil
from pathlib import Path

import pytest

import necs
from necs.cli import main
from tests.builders import only_statistics

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=page.name, marks=[pytest.mark.slow] * ("necs.train(" in code))
        for page in PAGES
        if page.name != "own-network.md"  # which test_own_network.py runs from top to bottom
        for code in re.findall(
            f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
        )
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, {})


@pytest.mark.parametrize("text", blocks("yaml"))
def test_everybody_arrives_in_the_example_scenario(text, tmp_path):
    (tmp_path / "hall.yaml").write_text(text)
    result = necs.run_scenario(
        necs.load_simulator("groups"), necs.load_scenario(tmp_path / "hall.yaml")
    )
    assert set(result.people["status"]) == {"arrived"}


def commands(script):
    """Yield the arguments of each call of necs in a shell script."""
    variables = {"DATA": "data=grand_central"}
    for line in script.splitlines():
        words = shlex.split(re.sub(r"\$(\w+)", lambda x: variables[x[1]], line), comments=True)
        if len(words) == 1 and "=" in words[0]:
            variables.update([words[0].split("=", 1)])
        elif words[:2] == ["python", "train.py"]:
            yield ["train", *words[2:]]
        elif words[:1] == ["necs"]:
            yield words[1:]


@pytest.mark.parametrize("script", blocks("sh"))
def test_shell_examples_name_only_options_that_exist(script, monkeypatch):
    monkeypatch.chdir(ROOT)
    for command in commands(script):
        single = [re.sub(r"^([\w.]+=[\w.]+),.*", r"\1", x) for x in command if x != "--multirun"]
        assert main([*single, "--cfg", "job"]) == 0


@pytest.mark.slow
def test_the_readmes_commands_run_one_after_another(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data/example", "data/example")
    shorter = {
        "train": ["trainer.max_steps=2", "trainer.validations=1"],
        "probe": ["probe.samples=40"],
        "evaluate": only_statistics("errors"),
    }
    readme = [x.values[0] for x in blocks("sh") if x.id == "README.md"]
    for command in commands("".join(readme)):
        brief = ["scenario.duration=1", "report=false"] if "scenario=evacuation" in command else []
        assert main([*command, *shorter.get(command[0], brief)]) == 0
    written = {path.name for path in tmp_path.glob("outputs/*/*")}
    assert {"animation.gif", "tracks.png", "metrics.json", "results.csv"} < written


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", x.lower().replace(" ", "-")) for x in titles]


def test_the_docs_list_every_public_name():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in necs.__all__ if not re.search(rf"`(necs\.)?{name}`", page)] == []
