"""Files in the layout of the authors' NeCS_state_dict.pt. test_authors.py checks their numbers."""

import json
from collections import OrderedDict

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

import necs
from necs.cli import main
from tests.builders import walkers


def their_layout(width=8, latent=3, depth=2):
    """Random weights under the authors' names, with those that their code never uses."""
    shapes = {
        "engine.enc.arch.0": (10, width),
        "engine.dec.x_true_embedder.0": (4, width),
        "engine.dec.x_true_embedder.2": (width, width),
        "scale_vel_for_update": (width, 2),
        "edge_corr_coef_net.0": (width, 2),
    }
    for head in ("emb_to_mu", "emb_to_std"):
        shapes |= {f"{head}.1": (width, width), f"{head}.3": (width, 10)}
    for head in ("enc_mu", "enc_log_sigma", "prior_mu", "prior_log_sigma"):
        shapes[f"engine.dec.{head}"] = width, latent
    for stage, first in {
        "proc.arch.0": (width, 18),
        "dec.prior_net.0": (6 + width, width),
        "dec.encoder_net.0": (6 + 2 * width, width + 18),
        "dec.end_arch": (6 + width + latent, width),
    }.items():
        for layer in range(depth):
            node, edge = (width, width) if layer else first
            mlps = {f"edge_mlps.{a}_{b}": 2 * node + edge for a in "12" for b in "12"}
            for name, size in (mlps | {f"node_mlps.{a}": node + width for a in "12"}).items():
                name = f"engine.{stage}.forward_network.{layer}.{name}"
                shapes |= {f"{name}.0": (size, width), f"{name}.2": (width, width)}
    torch.manual_seed(0)
    modules = {name: nn.Linear(*shape) for name, shape in shapes.items()}
    modules["recurrent_unit"] = nn.LSTM(width, width)
    return OrderedDict(
        (f"{name}.{key}", values)
        for name, module in modules.items()
        for key, values in module.state_dict().items()
    )


@pytest.fixture
def file(tmp_path):
    torch.save(their_layout(), tmp_path / "NeCS_state_dict.pt")
    return tmp_path / "NeCS_state_dict.pt"


def test_the_sizes_are_read_from_the_file(file):
    model = necs.load_simulator(file, temperature=0)
    settings = model.settings
    assert (settings.width, settings.latent, settings.layers.decoder) == (8, 3, 2)
    assert (model.site.name, model.step, settings.temperature) == ("platform", 1, 0)
    with pytest.raises(necs.NecsError, match="needs a new training run"):
        necs.load_simulator(file, memory="none")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file's code was run",)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"emb_to_mu.1.bias": None}, r"NeCS_state_dict\.pt is not a whole .* lacks emb_to_mu\.1"),
        ({"emb_to_mu.1.bias": torch.zeros(5)}, r"shape \[5\], not \[8\]"),
        ({"emb_to_mu.1.bias": torch.full((8,), torch.nan)}, "not finite"),
        ({"engine.dec.prior_mu.weight": torch.zeros(10**5, 1)}, "the limit is"),
        ({"extra": Trap()}, "damaged"),
    ],
)
def test_a_faulty_file_is_refused(file, changes, message):
    torch.save(their_layout() | changes, file)
    with pytest.raises(necs.NecsError, match=message):
        necs.load_simulator(file)


def test_it_is_probed_as_in_the_paper(file):
    model, seen = necs.load_simulator(file), []
    model.register_forward_pre_hook(lambda _, given: seen.append(given[:2]))
    lab = necs.Lab(model)
    lab.interaction(np.tile([[[0.0, 1]]], (200, 1, 1)), speed=1.34, velocity=(1.34, 0))
    (crowd, memory), _ = seen  # with the neighbour and without, and no approach before
    assert crowd.simulated.tolist() == [True] * 200 + [False] * 200
    assert (crowd.velocity == torch.tensor([-1.34, 0])).all()
    assert not memory.any()
    assert crowd.position[:, 0].min() < 10 < 65 < crowd.position[:, 0].max()
    seen.clear()
    lab.interaction(np.tile([[[2.0, 0], [2.5, 0]]], (50, 1, 1)), speed=1)
    assert seen[1][0].position[:, 0].min() > 50  # beyond the store


def test_the_commands_take_it(file, tmp_path):
    walkers(people=20, duration=40).eval("y = y - 8").to_csv(tmp_path / "tracks.csv", index=False)
    data = ["data=file", f"data.path={tmp_path}/tracks.csv", "site=platform", "data.split=all"]
    assert main(["simulate", f"simulator={file}", *data, f"out={tmp_path}/simulated"]) == 0
    assert len(pd.read_csv(tmp_path / "simulated/trajectories.csv")) > 100
    probe = ["probe=counterflow", "probe.samples=40"]
    assert main(["probe", f"simulators=[{file}]", *probe, f"out={tmp_path}/probed"]) == 0
    table = pd.read_csv(tmp_path / "probed/results.csv")
    assert (table["value"].notna() & table["coverage"].isna()).all()
    (summary,) = json.loads((tmp_path / "probed/summary.json").read_text())["counterflow"].values()
    assert summary["verdict"] != "supported"
    assert "coverage is unknown" in summary["reason"]
    assert "Coverage is unknown" in (tmp_path / "probed/report.html").read_text()
