"""Write one file of each stored format, from made-up tracks.

Run `python -m tests.stored.make FOLDER` into a new folder when a format's version rises. The
folders that are here never change.
"""

import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import necs
from necs.training.module import Learner
from tests.builders import ROOM, walkers

TINY = {"width": 8, "message_width": 4, "latent": 2}
MODELS = {
    "necs": TINY | {"training": {"rollout_steps": 2}},
    "necs_energy": TINY | {"training": {"rollout_steps": 2, "free_rollouts": {"steps": 3}}},
    "necs_pairs": TINY,
    "paper": TINY
    | {
        "edge_head_width": 4,
        "layers": dict.fromkeys(("embedding", "prior", "posterior", "decoder"), 1),
    },
    "power_law": {"calibration": {"windows": 2}},
    "pair_law": {"form": "moussaid", "velocity_weight": 1.5, "calibration": {"windows": 2}},
}
STEPS = 8
RULES = (
    "exit_direction",
    "min_people",
    "max_people",
    "min_flow_speed",
    "min_flow_share",
    "min_advance",
)


class Stopped(Exception):
    pass


def load(folder, cache):
    keys = {"step": 0.5, "segment_length": 5, "selection": dict.fromkeys(RULES)}
    return necs.load_data(
        "eindhoven", path=folder / "tracks.parquet", cache=cache, site=ROOM, **keys
    )


def train(name, data, out, **config):
    model = necs.build_model(name, data, **(config or MODELS[name]))
    history = necs.train(model, data, out=out, max_steps=STEPS, validations=2, progress_bar=False)
    return model, history


def stop_late(learner, draw, index, step=Learner.training_step):
    if learner.global_step == STEPS - 2:
        raise Stopped
    return step(learner, draw, index)


def make(folder, work):
    folder.mkdir()
    table = walkers(people=8, duration=30)
    columns = {"time_ms": 1000 * table["t"], "object_identifier": table["id"]}
    columns |= {f"{axis}_position_mm": 1000 * table[axis] for axis in "xy"}
    table[[]].assign(**columns).round().astype(int).to_parquet(
        folder / "tracks.parquet", index=False
    )
    data = load(folder, work / "cache")
    (manifest,) = work.glob("cache/*/manifest.json")
    shutil.copytree(manifest.parent, folder / "cache" / manifest.parent.name)
    for name in MODELS:
        model, _ = train(name, data, work / name)
        necs.save_simulator(model, folder / f"{name}.pt")
        made = necs.simulate(model, data.split("test")).table
        made[["id", "t", "x", "y"]].round(5).to_csv(folder / f"{name}.csv", index=False)
    shutil.copy(work / "power_law/checkpoints/last.ckpt", folder / "power_law.ckpt")
    with mock.patch.object(Learner, "training_step", stop_late):
        for name in ("necs", "necs_energy"):
            with suppress(Stopped):
                train(name, data, out := work / "stopped" / name)
            shutil.copy(out / "checkpoints/last.ckpt", folder / f"{name}.ckpt")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(Path(sys.argv[1]), Path(scratch))
