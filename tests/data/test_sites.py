import json

import numpy as np
import pandas as pd
import pytest
import shapely

import necs
from necs.cli import main

OUTLINE = "(0 0, 12 0, 12 10, 0 10, 0 0)"


@pytest.mark.parametrize(
    ("holes", "area"),
    [
        ("(10 10, 10 6, 11 6, 11 10, 10 10)", 116),
        ("(10 11, 10 6, 11 6, 11 11, 10 11)", 116),
        ("(2 2, 4 2, 4 4, 2 4, 2 2), (3 2, 5 2, 5 4, 3 4, 3 2)", 114),
        ("(0 0.2, 0.2 0, 2 0, 0 2, 0 0.2)", 118),
    ],
    ids=["touching", "overlapping", "each other", "closing off a corner"],
)
def test_obstacles_may_touch_or_overlap(tmp_path, holes, area):
    polygon = f"POLYGON ({OUTLINE}, {holes})"
    for name, text in {"a.wkt": polygon, "a.yaml": f"walkable: {polygon}"}.items():
        (tmp_path / name).write_text(text)
        assert necs.load_site(tmp_path / name).walkable.area == pytest.approx(area)


def test_an_obstacle_that_cuts_the_floor_in_two_is_refused():
    with pytest.raises(necs.NecsError, match=r"2 parts, and the 10 m² around \(11.50, 5.00\)"):
        necs.Site("a", shapely.from_wkt(f"POLYGON ({OUTLINE}, (10 10, 10 0, 11 0, 11 10, 10 10))"))


@pytest.mark.parametrize(
    ("width", "off", "doubt"), [(10, 0, None), (6, 0.4, "40.0 % of the"), (1000, 0, "may be cm")]
)
def test_inspect_checks_the_site_against_the_tracks(tmp_path, capsys, width, off, doubt):
    table = pd.DataFrame({"id": 1, "t": np.arange(20) / 2, "x": np.arange(0.25, 10, 0.5), "y": 1})
    table.to_csv(tmp_path / "a.csv")
    (tmp_path / "a.wkt").write_text(shapely.box(0, 0, width, width).wkt)
    files = {"data.path": "a.csv", "site": "a.wkt", "out": "out"}
    assert main(["inspect", *(f"{key}={tmp_path / name}" for key, name in files.items())]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_bytes())
    assert summary["off_floor"] == pytest.approx(off)
    assert len(summary["warnings"]) == bool(doubt)
    assert capsys.readouterr().out.count(doubt or "Warning") == bool(doubt) + (width == 6)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_proposing_a_site_raises_no_warning_of_a_library(tmp_path):
    random, t = np.random.default_rng(136), 0.5 * np.arange(20)  # GEOS divides by zero on these
    starts, angles = random.uniform(0, 20, (8, 2)), random.uniform(0, 6.3, 8)
    table = pd.concat(
        pd.DataFrame({"id": a, "t": t, "x": x + t * np.cos(a), "y": y + t * np.sin(a)})
        for (x, y), a in zip(starts, angles, strict=True)
    )
    table.round(2).to_csv(tmp_path / "a.csv")
    (recording,) = necs.load_recordings(tmp_path / "a.csv")
    assert shapely.intersects_xy(recording.site.walkable, table[["x", "y"]]).mean() > 0.99
