"""Simulate two crossing streams with known parameters, and calibrate on their tracks alone."""

import argparse
import tempfile

import pandas as pd

import necs

SHARED = {"mean_speed": 1.1, "relaxation": 0.8, "noise": 0.1}
TRUTH = {
    "social_force": SHARED | {"strength": 1.2, "reach": 0.45},
    "power_law": SHARED | {"strength": 0.8, "body_radius": 0.25},
    "isotropic_force": SHARED | {"strength": 1.0, "reach": 0.6},
    "orca": SHARED | {"horizon": 3.0, "body_radius": 0.25},
}
_DURATION = 60.0  # s, by which everybody has arrived


def make_data(name: str, step: float, runs: int) -> necs.Dataset:
    """Return the runs as one recording, with nothing in it but `id, t, x, y`."""
    # People keep starting from rest, which is where speed and relaxation time show.
    walkers = {
        "rate": 1.5,
        "end": 30,
        "speed": SHARED["mean_speed"],
        "speed_spread": 0,
        "at_rest": True,
    }
    inflows = {
        "east": walkers | {"area": "LINESTRING (-5 -2, -5 2)", "goal": "LINESTRING (12 -2, 12 2)"},
        "north": walkers | {"area": "LINESTRING (-2 -5, 2 -5)", "goal": "LINESTRING (-2 12, 2 12)"},
    }
    site = necs.load_scenario("crossing").site
    scenario = necs.Scenario(
        name="streams", site=site, duration=_DURATION, step=step, runs=runs, inflows=inflows
    )
    made = necs.run_scenario(necs.load_simulator(name, **TRUTH[name]), scenario).recording
    table = made.table.eval(f"id = id + 1000 * segment\nt = t + {_DURATION} * segment")
    recording = necs.Recording(
        table[["id", "t", "x", "y"]], made.site, f"synthetic {name} crossing"
    )
    return necs.Dataset.from_recording(recording, step=step, segment_length=_DURATION)


def recover(name: str, *, step: float, runs: int, **calibration: int) -> pd.DataFrame:
    """Return each parameter's true, starting and fitted value. The others keep their defaults.

    `calibration` changes options of `model.calibration`. No time limit steers the result.
    """
    data, truth = make_data(name, step, runs), TRUTH[name]
    ranges = necs.build_model(name, data).recipe.ranges
    held = {key: None for key in ranges if key not in {*truth, "surprise_gain"}}
    options = {"ranges": held, "rollout_steps": max(5, round(1 / step)), "time_limit": None}
    # All walkers have one preferred speed, so their speed at entry says nothing about it.
    model = necs.build_model(name, data, pace_weight=0, calibration=options | calibration)
    start = {key: model.parameter(key) for key in truth}
    with tempfile.TemporaryDirectory() as out:
        necs.train(model, data, out=out, progress_bar=False)
    fitted = {key: model.parameter(key) for key in truth}
    table = pd.DataFrame({"true": truth, "start": start, "fitted": fitted})
    return table.assign(error=table["fitted"] / table["true"] - 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(TRUTH))
    parser.add_argument(
        "--step", type=float, help="s between rows; by default the model's sub-step"
    )
    arguments = parser.parse_args()
    for name in arguments.models:
        step = arguments.step or necs.load_simulator(name).parameter("substep")
        print(
            f"{name} at {step} s\n{recover(name, step=step, runs=10, windows=64).round(3)}\n",
            flush=True,
        )
