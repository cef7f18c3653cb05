import numpy as np
import pandas as pd
import pytest

import necs
from necs.files.settings import preset_names, read_preset
from tests.builders import FIELD, advance, make_data, make_model, tensor

ANALYTIC = [name for name in preset_names("model") if "pace_weight" in read_preset("model", name)]
KEYS = ("slow_entry", "start_speed", "far_distance")


def walker(speed, step=0.5, **known):
    known = {name: tensor([value]) for name, value in known.items()}
    return necs.Crowd.entering(FIELD, step, tensor([[0, 0]]), tensor([[speed, 0]]), **known)


def people(*kinds, copies=10):
    """Each kind is a speed at entry, the steady speed after it, and a distance to go."""
    tracks = []
    for copy in range(copies):
        for lane, (entry, speed, distance) in enumerate(kinds):
            x = np.r_[-entry / 2, np.minimum(speed * np.arange(0, 28, 0.5), distance)]
            t = 30 * copy + np.arange(len(x)) / 2
            tracks.append(pd.DataFrame({"id": len(tracks), "t": t, "x": x, "y": 10 * lane}))
    return make_data(pd.concat(tracks), FIELD, segment_length=30)


def calibrated(data, out, **ranges):
    ranges |= {"pace_weight": None, "mean_speed": None}
    model = necs.build_model("straight", data, calibration={"ranges": ranges, "windows": 2})
    necs.train(model, data, out=out, progress_bar=False)
    return necs.load_simulator(out)


@pytest.mark.parametrize(
    ("crowd", "expected"),
    [
        (walker(0, goal=[30, 0]), 1.34),
        (walker(0.6, goal=[30, 0]), 1.34),  # still speeding up
        (walker(0, goal=[5, 0]), 1.34 / 3),
        (walker(0, goal=[0, 0]), 0),  # stands
        (walker(0.5, goal=[4, 0]), 0.5),  # strolls
        (walker(0.8, goal=[30, 0]), 0.8),
        (walker(0.1, bearing=[1, 0]), 0.1),  # has no destination
        (walker(0, goal=[30, 0], pace=0.2), 0.2),  # has a declared speed
    ],
)
def test_only_a_slow_entry_far_from_its_destination_is_raised(crowd, expected):
    velocity = advance(make_model("straight"), crowd).velocity
    assert velocity[0].tolist() == pytest.approx([expected, 0])


@pytest.mark.parametrize("name", ANALYTIC)
def test_every_untrained_model_sets_off_from_rest(name):
    crowd = walker(0, step=4, goal=[20, 0])
    assert advance(make_model(name, noise=0), crowd).position[0, 0] > 3
    assert advance(make_model(name, noise=0, slow_entry=0), crowd).position[0, 0] < 1e-3


def test_the_speed_of_those_who_wait_is_learned_and_strollers_keep_theirs(tmp_path):
    data = people((0, 1.8, 20), (0.4, 1.8, 12), (0, 0.9, 5), (0.6, 0.6, 15), (0, 0, 0))
    model = calibrated(data, tmp_path)
    assert [model.parameter(key) for key in KEYS] == pytest.approx([0.5, 1.8, 10])
    segments = data.split("test")
    errors = necs.stats.compute_displacement_errors(
        necs.simulate(model, segments), necs.replay(segments)
    )
    assert errors["mean"].max() < 1e-3


def test_what_the_tracks_leave_open_or_the_user_holds_keeps_its_value(tmp_path):
    brisk = calibrated(people((1.5, 1.5, 20)), tmp_path / "brisk")
    assert [brisk.parameter(key) for key in KEYS] == [0.7, 1.34, 15]
    held = calibrated(people((0, 0.5, 10)), tmp_path / "held", far_distance=None)
    assert held.parameter("far_distance") == 15
    assert held.parameter("start_speed") == pytest.approx(0.5 * 15 / 10, abs=0.051)
