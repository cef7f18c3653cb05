"""Small sites, crowds, recordings and models for tests."""

import shapely
import torch

import necs
from necs import testing
from necs.evaluation.statistics import STATISTICS
from necs.files.settings import merge, read_preset
from necs.store.catalogue import LEARNED, model_from_config

FIELD = necs.Site("field", shapely.box(-100, -100, 100, 100))
ROOM, walkers, make_crowd = testing.ROOM, testing.walkers, testing.make_crowd
SMALL = {"width": 16, "message_width": 8, "latent": 3}
SHALLOW = {"layers": dict.fromkeys(("embedding", "prior", "posterior", "decoder"), 1)}
WORLD = {"kind": "neural", "edge_head_width": 128}  # makes `paper` the network that 0.1 called so
NETWORK_KINDS = ("necs", *LEARNED)
QUICK = {"batch_size": 3, "rollout_steps": 3}
# For `necs_energy` and `paper`.
QUICK_ENERGY = QUICK | {
    "windows_per_segment": 1,
    "free_rollouts": {"weight": 10, "steps": 4},
    "inversion": {"rounds": 3, "steps": 200},
}


def make_data(table=None, site=ROOM, **changes):
    recording = necs.Recording(walkers() if table is None else table, site, "test walkers")
    return necs.Dataset.from_recording(recording, **({"step": 0.5, "segment_length": 10} | changes))


def make_model(name="necs", site=ROOM, step=0.5, **changes):
    """An untrained model in float64. A neural one is small, and stirred so that it reacts."""
    config = read_preset("model", name)
    if config["kind"] not in NETWORK_KINDS:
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


def make_energy_model(**changes):
    return make_model("necs_energy", **changes)


def advance(model, crowd, seed=0, memory=None):
    if memory is None:
        memory = crowd.position.new_zeros(len(crowd), model.memory_size)
    return model(crowd, memory, necs.Noise(seed))


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def only_statistics(*names):
    """Overrides that switch the others off, as drawing them all takes 15 s."""
    return [f"statistics.{name}=false" for name in STATISTICS if name not in names]
