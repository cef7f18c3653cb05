from pathlib import Path

import matplotlib
import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from necs.report.fonts import _fallbacks
from necs.report.page import house_style, save_figure
from necs.store.storage import short_names

FILES = ["runs/a/model.pt", "runs/b/model.pt", "old/a/model.pt", "runs/orca/model.pt", "x/sfm.csv"]
FILES += ["runs/many/0/model.pt"]


@pytest.mark.parametrize(
    "expected",
    [
        {"runs/a/model.pt": "a", "runs/b/": "b", "x/sfm.csv": "sfm", "orca": "orca"},
        {"runs/a": "runs/a", "old/a/model.pt": "old/a"},
        {"runs/many/0": "many/0"},
        {"runs/orca/model.pt": "runs/orca", "orca": "orca"},
        {"runs/a": "runs/a", "runs/a/model.pt": "runs/a/model.pt"},
        {"at 1.34 m/s": "at 1.34 m/s", "x" * 5000: "x" * 5000},
    ],
)
def test_paths_are_shortened_as_far_as_they_stay_distinct(expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file in map(Path, FILES):
        file.parent.mkdir(parents=True)
        file.touch()
    assert short_names(expected) == expected


def drawn(name, folder):
    with house_style():
        figure = Figure(figsize=(2, 1))
        figure.suptitle(name)
        save_figure(figure, folder / "title")
    return (folder / "title.png").read_bytes()


@pytest.mark.parametrize("order", [1, -1])
def test_a_letter_that_another_installed_font_has_is_drawn(order, tmp_path, warnings, monkeypatch):
    """Matplotlib's STIX fonts have these Japanese and script letters, and its own lacks them."""
    monkeypatch.setattr(fontManager, "ttflist", fontManager.ttflist[::order])
    monkeypatch.setattr("necs.report.fonts._warned", [])
    monkeypatch.setattr("necs.report.fonts._fallbacks", _fallbacks.__wrapped__)
    assert drawn("の𝒜", tmp_path) != drawn("の𝒞", tmp_path)
    assert warnings() == ""


def test_letters_that_no_font_has_are_warned_of_once(tmp_path, warnings, monkeypatch):
    own = [x for x in fontManager.ttflist if x.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(fontManager, "ttflist", own)
    monkeypatch.setattr("necs.report.fonts._warned", [])
    for name in ("東口 exit", "改札"):
        drawn(name, tmp_path)
    assert warnings().count("no installed font has") == 1
    assert "such as “東口 exit”, so the figures show boxes" in warnings()
