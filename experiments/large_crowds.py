"""Time `necs inspect`, `train` and `evaluate` on 2,000 and on 20,000 people, at 1 per m².

The people cross a square in all directions, and no site is given. Ten times the people should take
at most 15 times the time, and at most 3 GB. Each command is one process, and starts no other. This
script imports no torch, since a process's peak memory starts at that of its parent.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

SIZES = (2_000, 20_000)
STEP = 0.5  # s
MOST_RATIO, MOST_MEMORY = 15, 3.0  # GB
NECS = [sys.executable, "-c", "import sys, necs.cli; sys.exit(necs.cli.main())"]


class Cost(NamedTuple):
    wall: float  # s
    cpu: float  # s
    memory: float  # GB, the peak that was resident


def crowd(people: int, frames: int, speed: float) -> pd.DataFrame:
    """Return the tracks of people who wander at about `speed` m/s, within a square."""
    random, side = np.random.default_rng(0), people**0.5
    turns = random.normal(0, 0.1, (frames, people)).cumsum(0)
    heading = random.uniform(0, 2 * np.pi, people) + turns
    way = np.dstack([np.cos(heading), np.sin(heading)])
    stride = STEP * random.normal(speed, speed / 6, (people, 1)) * way
    free = random.uniform(0, side, (people, 2)) + stride.cumsum(0)
    x, y = (side - np.abs(free % (2 * side) - side)).reshape(-1, 2).round(3).T
    frame, person = np.divmod(np.arange(frames * people), people)
    return pd.DataFrame({"id": person, "t": STEP * frame, "x": x, "y": y})


def measure(arguments: list[str], folder: Path) -> Cost:
    began, log = time.perf_counter(), folder / f"{arguments[0]}.log"
    with log.open("w") as output:
        process = subprocess.Popen([*NECS, *arguments], cwd=folder, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"necs {' '.join(arguments)} failed:\n{log.read_text()[-2000:]}")
    memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=19, help=f"of the tracks, {STEP} s apart")
    parser.add_argument("--speed", type=float, default=1.2, help="of the people, in m/s")
    parser.add_argument("--steps", type=int, default=2, help="of the optimiser")
    options = parser.parse_args()
    commands = {
        "inspect": [],
        "train": [f"trainer.max_steps={options.steps}"],
        "evaluate": ["simulators=[train,social_force]"],
    }
    costs: dict[str, list[Cost]] = {name: [] for name in commands}
    for people in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            tracks = crowd(people, options.frames, options.speed)
            tracks.to_csv(Path(folder, "tracks.csv"), index=False)
            for name, own in commands.items():
                arguments = [name, "data=file", "data.path=tracks.csv", *own, f"out={name}"]
                costs[name].append(cost := measure(arguments, Path(folder)))
                print(
                    f"{name}, {people:,} people: {cost.wall:.1f} s, {cost.cpu:.1f} s of CPU, "
                    f"{cost.memory:.2f} GB",
                    flush=True,
                )
    for name, (small, large) in costs.items():
        wall, cpu, memory = np.divide(large, small)
        holds = wall <= MOST_RATIO and max(small.memory, large.memory) <= MOST_MEMORY
        verdict = "meets" if holds else "misses"
        print(
            f"{name}: {wall:.1f} times the time, {cpu:.1f} times the CPU time and "
            f"{memory:.1f} times the memory, which {verdict} the target"
        )


if __name__ == "__main__":
    main()
