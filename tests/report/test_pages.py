import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import necs
from necs.report.maps import first_scene, strokes
from necs.report.page import Section, house_style, save_figure, write_page
from tests.builders import ROOM


def test_names_show_as_text(tmp_path):
    name = '<b>&"'
    write_page(tmp_path / "page.html", name, [Section(name, name, {name: name})])
    page = (tmp_path / "page.html").read_text()
    assert name not in page
    assert page.count("&lt;b&gt;&amp;&#34;") == 6


def test_a_pdf_has_the_fonts_that_journals_ask_for(shipped_style, tmp_path, monkeypatch):
    monkeypatch.setattr("necs.report.page.SETTINGS", shipped_style)
    with house_style():
        (figure := Figure(figsize=(1, 1))).suptitle("Speed")
        save_figure(figure, tmp_path / "figure")
    pdf = (tmp_path / "figure.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_no_line_bridges_a_gap():
    table = pd.DataFrame({"id": [1] * 4 + [2], "t": [0, 1, 5, 6, 7], "x": range(5), "y": 1})
    lines, _ = strokes(first_scene(necs.Recording(table, ROOM, "mine")), ROOM, step=1)
    assert [line[:, 0].tolist() for line in lines] == [[0, 1], [2, 3], [4]]


def test_an_animation_has_a_frame_for_each_step(data, tmp_path):
    settings = dict(matplotlib.rcParams)
    recorded = necs.replay(data.split("val"))
    necs.write_animation({"$a": recorded, "b": recorded}, tmp_path / "crowd.gif")
    with Image.open(tmp_path / "crowd.gif") as animation:
        assert animation.n_frames == 20
    assert dict(matplotlib.rcParams) == settings
