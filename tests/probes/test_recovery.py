import json

import pytest

from recover_laws import make_data, study


@pytest.mark.slow
def test_the_study_marks_crowds_larger_than_any_in_its_data(tmp_path):
    curve = study("additive", tmp_path, seeds=1, steps=2, scenes=250, largest=5, samples=50)
    assert curve.loc[1:3, "supported"].all()
    assert not curve.loc[7:, "supported"].any()
    summary = json.loads((tmp_path / "probes/summary.json").read_bytes())["nbody"]
    assert summary["learned"]["verdict"] == "too little data"
    assert summary["true law"]["verdict"] != "too little data"


def test_the_tracks_hold_the_law():
    def advance(law):
        segments = make_data(law, scenes=30, largest=25).split("all")
        return sum(
            float(s.tracks.velocity[4, s.tracks.people.simulated, 0].mean()) for s in segments
        )

    assert advance("top-4") > advance("additive") + 0.5
