"""The manual: its length, its links, its generated pages, and every command and example in it."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from string import Template

import pytest

import necs
import planted
from necs.cli import main
from necs.models.analytic.families import FAMILIES
from necs.training.settings import TrainerSettings
from tests.builders import only_statistics

ROOT = Path(__file__).parents[1]
BY_HAND = [*sorted(ROOT.glob("*.md")), ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]
GENERATED = sorted(ROOT.glob("docs/reference/*.md"))
# test_own_network.py runs that page from top to bottom.
RUN_HERE = [page for page in BY_HAND if page.name != "own-network.md"]

# Options that make the work of a command small. They follow the page's own, and so override them.
SHORTER = {
    "discover": ["data.until=90"],
    "study": ["data.until=100"],
    "evaluate": [*only_statistics("errors"), "samples=2"],
    "probe": ["probe.samples=100"],
    "figures": ["probe.samples=50", "probe.resolution=0.75"],
    "forecast": ["samples=2"],
    "simulate": ["scenario.duration=4", "scenario.runs=1"],
    "compare": ["runs=2", "scenario.demand=0.2", "report=false"],
    "rimea": ["tests=[1]"],
    "real_discoveries.py": ["--only", "lyon"],
    "score_discovery.py": ["--laws", "312"],
    "recover_random_laws.py": ["--minutes", "1", "--members", "2"],
    "check_pretrained.py": ["orders"],
    "jams.py": ["ring"],
    **{
        f"{name}.py": ["--quick"]
        for name in ("minartz", "karamouzas", "moussaid", "bottinelli", "entropy_comparison")
    },
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language=r"\w+"):
    return re.findall(f"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def examples(language):
    return [
        pytest.param(code, id=page.name, marks=[pytest.mark.slow] * ("necs.train(" in code))
        for page in RUN_HERE
        for code in blocks(page, language)
    ]


def scripts():
    """Yield all commands of each page, or of each block where those do not depend on each other."""
    for page in RUN_HERE:
        # cli/test_workflow.py runs the sweep of 16 models.
        own = [x for x in blocks(page, "sh") if "out=runs/sweep" not in x]
        if page.name in ("results.md", "studies.md"):
            yield from (pytest.param(page, x, id=f"{page.name} {n}") for n, x in enumerate(own))
        elif own:
            yield pytest.param(page, "".join(own), id=name_of(page))


def commands(script):
    """Yield the words of each command, with its variables filled in."""
    variables = {"NECS_TEST_DATA": os.environ.get("NECS_TEST_DATA", "recordings")}
    for line in script.splitlines():
        words = shlex.split(Template(line).substitute(variables), comments=True)
        if len(words) == 1 and "=" in words[0]:
            variables.update([words[0].split("=", 1)])
        else:
            yield ["necs", "train", *words[2:]] if words[:2] == ["python", "train.py"] else words


def test_the_pages_written_by_hand_are_short():
    assert sum(len(page.read_text("utf-8").split()) for page in BY_HAND) <= 20_000


def test_the_reference_is_up_to_date():
    pages = runpy.run_path(ROOT / "docs/site/reference.py")["pages"]()
    assert {page.name: page.read_text("utf-8") for page in GENERATED} == pages, "make reference"


@pytest.mark.parametrize("page", [*BY_HAND, *GENERATED], ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", x.lower().replace(" ", "-")) for x in titles]


def test_the_code_names_only_pages_that_exist():
    files = (x for folder in ("necs", "conf", "experiments") for x in (ROOT / folder).rglob("*"))
    text = "".join(x.read_text("utf-8") for x in files if x.suffix in (".py", ".yaml"))
    assert [x for x in re.findall(r"docs/[\w/-]+\.md", text) if not (ROOT / x).exists()] == []


@pytest.mark.parametrize("page", BY_HAND, ids=name_of)
def test_no_command_hides_from_the_tests_in_a_sentence(page):
    assert re.findall(r"`(?:necs [^`\n]*=|python experiments)[^`]*`", page.read_text("utf-8")) == []


@pytest.mark.parametrize("code", examples("python"))
def test_python_examples_run(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, {})


@pytest.mark.parametrize("text", examples("yaml"))
def test_everybody_arrives_in_the_example_scenario(text, tmp_path):
    (tmp_path / "hall.yaml").write_text(text)
    result = necs.run_scenario(
        necs.load_simulator("groups"), necs.load_scenario(tmp_path / "hall.yaml")
    )
    assert set(result.people["status"]) == {"arrived"}


@pytest.fixture
def little_work(monkeypatch):
    """Shrink what no option reaches, such as the trainings and replays inside the scripts."""
    settings, load_data, load_probe = TrainerSettings.with_defaults, necs.load_data, necs.load_probe
    brief = {"max_steps": 2, "validations": 1}
    monkeypatch.setattr(TrainerSettings, "with_defaults", lambda own: settings({**own, **brief}))
    monkeypatch.setattr("necs.discovery.matching._WORK", 5_000)
    monkeypatch.setattr("necs.discovery.replay._WINDOW", 0)
    monkeypatch.setattr(
        "necs.discovery.discovery.FAMILIES", {"exponential": FAMILIES["exponential"]}
    )
    monkeypatch.setattr("necs.study.schedule._next", lambda *_: None)  # a measurement's least size
    monkeypatch.setattr(planted, "MINUTES", 3)
    monkeypatch.setattr(
        planted, "on_second_concourse", partial(planted.on_second_concourse, seconds=180)
    )

    def load_less(name, **options):
        return load_data(name, **options | ({"until": 180} if name == "grand_central" else {}))

    def probe_less(name, **options):
        return load_probe(name, **options | {"samples": 600 if name == "law" else 100})

    monkeypatch.setattr(necs, "load_data", load_less)
    monkeypatch.setattr(necs, "load_probe", probe_less)


def shortened(words):
    more = SHORTER.get(Path(words[1]).name, [])
    if "data=grand_central" in words:
        more = [*more, "data.until=180"]
    if "data=eth_ucy" in words:
        more = [*more, "data.fold=eth,hotel" if words[1] == "train" else "every=20"]
    if "+experiment=pretrained" in words:
        more = [*more, "seed=0"]
    if words[1].endswith("recover_random_laws.py"):
        words = words[:3]
    if words[1].endswith("stations.py"):
        words = [x for x in words if x not in ("queue", "flights")]
    if "probe=law" in words:
        more = ["probe.samples=600"]
    given = {x.partition("=")[0] for x in more if "=" in x}
    return [*(x for x in words if x.partition("=")[0] not in given), *more]


def run(words, monkeypatch):
    if words[0] == "make":  # `.ci/run` runs them in earnest
        subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True)
    elif words[0] == "necs":
        assert main(shortened(words)[1:]) == 0
    else:
        assert words[0] == "python"
        monkeypatch.setattr(sys, "argv", shortened(words)[1:])
        runpy.run_path(words[1], run_name="__main__")


@pytest.mark.slow
@pytest.mark.usefixtures("little_work")
@pytest.mark.parametrize(("page", "script"), list(scripts()))
def test_the_commands_run_one_after_another(page, script, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("data", "experiments"):
        shutil.copytree(ROOT / folder, folder)
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", page.read_text("utf-8"), re.S):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    if "$NECS_TEST_DATA" in script or "necs download" in script:
        # A download only checks the files that are there.
        shutil.copytree(request.getfixturevalue("recordings") / "lyon", "outputs/lyon/top_view")
    monkeypatch.setattr("requests.Session.send", lambda *_, **__: pytest.fail("a request was made"))
    for words in commands(script):
        run(words, monkeypatch)


def test_the_demo_does_the_jobs_of_the_readme():
    def without_sizes(words):
        return [word for word in words if not word.startswith(("budget=", "model.training."))]

    demo = runpy.run_path(ROOT / "experiments/demo.py")["COMMANDS"].values()
    shown = [words[1:] for words in commands("".join(blocks(ROOT / "README.md", "sh")))]
    assert all(without_sizes(line.split()) in shown for line in demo)
