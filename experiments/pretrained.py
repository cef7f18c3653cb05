"""Rebuild the three models of simulator=pretrained_energy, and put them into the package.

Usage: python experiments/pretrained.py FOLDER, which holds the folders `lyon` and `juelich`.
A run that was stopped goes on. `check_pretrained.py` gives the figures of the model card.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import necs
from necs.legacy.routing import SHIPPED
from necs.store.storage import MODEL_FILE
from study import launch

SEEDS = (0, 1, 2)
# People in the open close on each other faster than those in the training data, and so have fewer
# steps in which to give way. This factor was chosen on zara01, seq_eth and the circle's `train`.
CAUTION = 2.0


def train(folder: Path, out: Path, seed: int) -> Path:
    data = necs.load_data("lyon_juelich", path=folder)
    model, run = necs.build_model("necs_portable", data, seed=seed), out / str(seed)
    # So much time that the steps alone set the learning rate, whatever the machine.
    necs.train(model, data, out=run, seed=seed, max_time="3h", validations=2, progress_bar=False)
    return run / MODEL_FILE


def ship(file: Path, target: Path) -> None:
    model = necs.load_simulator(file)
    model.energy["course"].energy *= CAUTION
    necs.save_simulator(model, target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("outputs/pretrained"))
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes, get_context("spawn")) as pool:
        files = list(pool.map(partial(train, options.folder, options.out), SEEDS))
    for seed, file in zip(SEEDS, files, strict=True):
        ship(file, SHIPPED / str(seed) / MODEL_FILE)
    print(f"Wrote {len(files)} models to {SHIPPED}")


if __name__ == "__main__":
    launch(main)
