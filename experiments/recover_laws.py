"""Generate crowds from a known law, train on the tracks alone, and probe the result.

Walkers cross standing clusters of random sizes. One scene follows another on a single clock.
Finished runs in the output folder are used again.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import torch

import necs
from necs.probes.running import PUBLISHED_SPEEDS

LAWS: dict[str, dict[str, Any]] = {
    "additive": {"top_k": None},
    "top-4": {"top_k": 4},
    "top-12": {"top_k": 12},
    "top-12-vision": {"top_k": 12, "half_angle": 26.6},
}
# With one sub-step to a step, the change in velocity is the force, as the probes take it.
STEP = 0.25  # s
FRAMES = 14
WALKING = {"substep": STEP, "relaxation": 1.0, "noise": 0.04, "radius": 5.0}
SITE = necs.Site("square", shapely.box(-30, -30, 30, 30))
# Walkers set out at other speeds. If speed followed the force alone, as it does in a steady
# approach, no data could tell the force from the drive that balances it.
PREFERRED_SPEED = 1.2  # m/s
SPEEDS = (0.2, 1.5)  # m/s at the start; well beyond the 0.7 to 1.15 of the probes
# Scenes are small and short, and the forces weak beside the noise, so a batch holds many.
TRAINING = {
    "batch_size": 32,
    "rollout_steps": 2,
    "learning_rate": 6e-3,
    "weight_decay": 0.01,
    "free_rollouts": {"every": 10, "batch_size": 32, "steps": 8},
}


def law(name: str) -> necs.Simulator:
    return necs.load_simulator("isotropic_force", **WALKING, **LAWS[name])


def scene(random: np.random.Generator, largest: int) -> necs.Crowd:
    """A cluster, at times parted in the middle, and walkers who set out towards it."""
    rows, columns = random.permutation([(5, 5), (5, 6), (4, 7)])[0]
    cluster = 0.5 * (np.mgrid[:rows, :columns].reshape(2, -1).T - [0, (columns - 1) / 2])
    # Small clusters come more often, as their force is hardest to tell from the noise.
    cluster = random.permutation(cluster)[: 1 + int(largest * random.random() ** 2)]
    cluster += random.normal(0, 0.05, cluster.shape)
    cluster[:, 1] += np.sign(cluster[:, 1]) * random.choice([0, 0, random.uniform(0, 2)])
    walkers = random.choice([1, 2, 4, 8])
    if random.random() < 0.25:  # Eq. 4 subtracts a lone walker, so the model must have met some
        cluster, walkers = cluster[:0], random.choice([1, 2])
    start = np.c_[random.uniform(-6, -2.5, walkers), random.normal(0, 1 + walkers / 4, walkers)]
    aim = np.c_[np.zeros(walkers), random.normal(0, 0.8, walkers)] - start
    velocity = aim / np.hypot(*aim.T)[:, None] * random.uniform(*SPEEDS, (walkers, 1))
    position, velocity = (
        torch.tensor(np.vstack(x)).float() for x in ((start, cluster), (velocity, 0 * cluster))
    )
    key = torch.tensor(random.integers(2**62, size=len(position)))
    return necs.Crowd.entering(
        SITE,
        STEP,
        position,
        velocity,
        simulated=torch.arange(len(key)) < walkers,
        key=key,
        pace=torch.full((len(key),), PREFERRED_SPEED),
    )


def make_data(name: str, scenes: int, largest: int) -> necs.Dataset:
    random, model = np.random.default_rng(0), law(name)
    crowd = necs.Crowd.join([scene(random, largest) for _ in range(scenes)])
    memory, tables = torch.zeros(len(crowd), model.memory_size), []
    for frame in range(FRAMES):
        x, y = crowd.position.T.numpy()
        t = STEP * (FRAMES * crowd.scene.numpy() + frame)
        tables.append(pd.DataFrame({"id": np.arange(len(crowd)), "t": t, "x": x, "y": y}))
        move = model(crowd, memory, necs.Noise(frame))
        crowd, memory = replace(crowd, position=move.position, velocity=move.velocity), move.memory
    return necs.Dataset.from_recording(
        necs.Recording(pd.concat(tables), SITE, f"synthetic {name} crowds"),
        step=STEP,
        segment_length=STEP * FRAMES,
        destination="none",
        selection={"exit_direction": [1, 0], "min_advance": 0.1},
    )


def study(
    name: str,
    out: Path,
    *,
    seeds: int,
    steps: int,
    scenes: int,
    largest: int,
    samples: int,
    model: str = "necs_energy",
) -> pd.DataFrame:
    """Return the N-body curve of the ensemble beside the true one, and write their report."""
    data, members = make_data(name, scenes, largest), []
    for seed in range(seeds):
        members.append(
            necs.build_model(model, data, seed=seed, position_inputs=False, training=TRAINING)
        )
        history = necs.train(
            members[-1],
            data,
            out=out / str(seed),
            seed=seed,
            max_steps=steps,
            validations=1,
            progress_bar=False,
        )
        print(f"{name}, seed {seed}: trained for {history['seconds'].max():.0f} s", flush=True)
    simulators = {"true law": law(name), "learned": members}
    results = [
        necs.run_probe(necs.load_probe(x, samples=samples, speed=PUBLISHED_SPEEDS[x]), simulators)
        for x in ("nbody", "crowd_gap")
    ]
    necs.write_probe_results(results, out / "probes")
    for result in results:
        print(name, result.probe.name, result.summary["learned"], flush=True)
    true, learned = (
        rows.set_index("crowd_size")
        for _, rows in results[0].table.groupby("simulator", sort=False)
    )
    return learned.assign(error=learned["value"] / true["value"] - 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("laws", nargs="*", default=list(LAWS))
    parser.add_argument("--out", type=Path, default=Path("outputs/recover_laws"))
    parser.add_argument("--model", default="necs_energy", help="the preset to train")
    for option, default in {
        "seeds": 3,
        "steps": 2000,
        "scenes": 2000,
        "largest": 25,
        "samples": 2500,
    }.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    options = vars(parser.parse_args())
    names, folder = options.pop("laws"), options.pop("out")
    torch.set_num_threads(1)
    for name in names:
        curve = study(name, folder / f"{name}-{options['largest']}", **options)
        error = curve.loc[curve["supported"], "error"]
        print(f"{name}: sizes 1 to {error.index.max()} are supported, with errors in the force of")
        print(" ".join(f"{value:+.0%}" for value in error), flush=True)
