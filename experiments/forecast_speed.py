"""Time one live forecast: 20 fair draws of 50 people, 12 steps of 0.4 s ahead.

Usage: python experiments/forecast_speed.py [--simulator NAME] [--people 50] [--device cpu]
"""

import argparse
import time

import numpy as np
import pandas as pd
import shapely

import necs

DENSITY = 0.25  # people per m², as in the busiest scene of ETH/UCY
REPEATS = 15


def crowd(people: int) -> necs.Recording:
    """Return the last eight rows of people who cross a square in all directions."""
    random, side = np.random.default_rng(0), (people / DENSITY) ** 0.5
    now, velocity = random.uniform(0, side, (people, 1, 2)), random.normal(0, 0.8, (people, 1, 2))
    times = 0.4 * np.arange(-7, 1)
    x, y = (now + velocity * times[:, None]).reshape(-1, 2).T
    table = pd.DataFrame({"id": np.arange(people).repeat(8), "t": np.tile(times, people)})
    site = necs.Site("square", shapely.box(-30, -30, side + 30, side + 30), walled=False)
    return necs.Recording(table.assign(x=x, y=y), site, "square")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulator", default="pretrained")
    parser.add_argument("--people", type=int, default=50)
    parser.add_argument("--device", default="cpu")
    options = parser.parse_args()
    simulator = necs.load_simulator(options.simulator).to(options.device)
    recording, seconds = crowd(options.people), []
    for seed in range(1 + REPEATS):
        began = time.perf_counter()
        necs.forecast(simulator, recording, at="last", seed=seed)
        seconds.append(time.perf_counter() - began)
    first, *later = seconds
    print(f"median {np.median(later):.3f} s, slowest {max(later):.3f} s, first call {first:.3f} s")


if __name__ == "__main__":
    main()
