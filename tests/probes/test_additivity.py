"""The N-body probe sets a crowd beside the sum of its members, and assumes no form of the force."""

import pytest
import torch

import necs
from necs.models.analytic.pair_law import FORMS

ADDITIVE = [
    *((name, {}) for name in ("isotropic_force", "power_law", "social_force", "groups")),
    *(("pair_law", {"form": form}) for form in FORMS),
]
LAYOUTS = ["lattice", pytest.param("gaussian", marks=pytest.mark.slow)]


def nbody(simulator, layout="lattice"):
    probe = necs.load_probe("nbody", samples=400, layout=layout)
    result = necs.run_probe(probe, {"it": simulator})
    return result.table, result.summary["it"]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("name", "changes"), ADDITIVE, ids=str)
def test_saturation_is_ruled_out_for_an_additive_formula(name, changes, layout):
    table, summary = nbody(necs.load_simulator(name, **changes), layout)
    assert summary["saturation_size"] is None
    assert summary["least_saturation_size"] >= 20
    assert table["sum"].iloc[-1] == pytest.approx(table["value"].iloc[-1], rel=0.05)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("k", [3, 7, 12])
@pytest.mark.parametrize("name", ["topk_force", "topk_vision_force"])
def test_a_limit_is_found(name, k, layout):
    table, summary = nbody(necs.load_simulator(name, top_k=k), layout)
    assert abs(summary["saturation_size"] - k) <= 1
    assert table["sum"].iloc[-1] > 1.1 * table["value"].iloc[-1]


def test_a_response_that_outgrows_the_sum_is_neither_additive_nor_limited():
    class Daunted(necs.Simulator):
        def forward(self, crowd, memory, noise):
            others = torch.bincount(crowd.scene)[crowd.scene, None] - 1
            velocity = crowd.velocity * (1 - 1e-2 * crowd.step * others**2)
            return necs.Move(crowd.position + crowd.step * velocity, velocity, memory)

    summary = nbody(Daunted())[1]
    assert summary["finding"] == "no law fits"
    assert summary["share_of_sum"] == pytest.approx(25, rel=0.25)
