"""Small sites, crowds, recordings and models for tests."""

import numpy as np
import pandas as pd
import shapely
import torch

import necs
from necs.evaluation.statistics import STATISTICS
from necs.files.settings import merge, read_preset
from necs.models.catalogue import LEARNED, model_from_config

ROOM = necs.Site(
    "room",
    shapely.box(0, 0, 20, 10).difference(shapely.box(9, 4, 11, 6)),
    (shapely.LineString([(0.5, 3), (0.5, 7)]),),
)
FIELD = necs.Site("field", shapely.box(-100, -100, 100, 100))
SMALL = {"width": 16, "message_width": 8, "latent": 3}
SHALLOW = {"layers": dict.fromkeys(("embedding", "prior", "posterior", "decoder"), 1)}
WORLD = {"kind": "neural", "edge_head_width": 128}  # makes `paper` the network that 0.1 called so
QUICK = {
    "batch_size": 3,
    "rollout_steps": 3,
    "windows_per_segment": 1,
    "free_rollouts": {"weight": 10, "steps": 4},
    "inversion": {"rounds": 3, "steps": 200},
}


def walkers(people=60, seed=0, interval=0.5, duration=100):
    """People who cross ROOM leftwards, swaying, at staggered times."""
    random = np.random.default_rng(seed)
    tracks = []
    for person, start in enumerate(np.linspace(0, duration - 12, people) // interval * interval):
        t = np.arange(0, 12, interval)
        y = random.choice([2, 8]) + random.uniform(-1, 1) + 0.2 * np.sin(t + random.uniform(0, 6))
        x = 19 - random.uniform(1, 1.5) * t + random.normal(0, 0.02, len(t))
        tracks.append(pd.DataFrame({"id": person, "t": start + t, "x": x, "y": y}))
    return pd.concat(tracks, ignore_index=True)


def make_data(table=None, site=ROOM, **changes):
    recording = necs.Recording(walkers() if table is None else table, site, "test walkers")
    return necs.Dataset.from_recording(recording, **({"step": 0.5, "segment_length": 10} | changes))


def make_crowd(people=12, seed=0, site=ROOM, step=0.5):
    """A loose knot of people in ROOM, in float64; every fourth is context."""
    random = np.random.default_rng(seed)
    position = torch.tensor(random.uniform((12, 2), (18, 8), (people, 2)))
    velocity = torch.tensor(random.normal(0, 0.8, (people, 2)))
    goal = torch.tensor(random.uniform((1, 1), (3, 9), (people, 2)))
    number = torch.arange(people)
    simulated = number % 4 != 3
    known = {
        "goal": goal,
        "simulated": simulated,
        "has_goal": simulated,
        "key": number + 100 * seed,
        "group": (number % 5).where(number % 5 < 2, -1),
    }
    return necs.Crowd.entering(site, step, position, velocity, **known)


def make_model(name="necs", site=ROOM, step=0.5, **changes):
    """An untrained model in float64. A neural one is small, and stirred so that it reacts."""
    config = read_preset("model", name)
    if config["kind"] not in LEARNED:
        return model_from_config(merge(config, changes), site, step).double()
    model = model_from_config(merge(config | SMALL, changes), site, step).double()
    random = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weights in model.parameters():
            weights += 0.03 * torch.randn(weights.shape, generator=random, dtype=weights.dtype)
        for key, table in model.named_buffers():
            if key.endswith((".energy", "bonds.network.output")):
                table.copy_(torch.randn(table.shape, generator=random))
    return model


def advance(model, crowd, seed=0, memory=None):
    if memory is None:
        memory = crowd.position.new_zeros(len(crowd), model.memory_size)
    return model(crowd, memory, necs.Noise(seed))


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def only_statistics(*names):
    """Overrides that switch the others off, as drawing them all takes 15 s."""
    return [f"statistics.{name}=false" for name in STATISTICS if name not in names]
