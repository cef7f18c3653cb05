import re
from pathlib import Path

import pytest

import necs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=page.name)
        for page in PAGES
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


def test_the_docs_list_every_public_name():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in necs.__all__ if not re.search(rf"`(necs\.)?{name}`", page)] == []
