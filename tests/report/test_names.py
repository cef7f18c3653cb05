from pathlib import Path

import pytest

from necs.models.storage import short_names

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
