"""All simulators are measured over one step, whatever else they could tell."""

import numpy as np
import pytest

import necs
from necs.report.probe_text import caveats

TRIALS = {
    "counterflow": 40,
    "avoidance_field": 100,
    "parallel_field": 100,
    "nbody": 50,
    "crowd_gap": 164,
    "law": 400,
}


class StepsOnly(necs.Simulator):
    def __init__(self, inner, step=None):
        super().__init__()
        self.inner, self.memory_size, self.fixed_step = inner, inner.memory_size, step

    def forward(self, crowd, memory, noise):
        return self.inner(crowd, memory, noise)


def cases():
    for name in TRIALS:
        yield pytest.param(name, "power_law", 0.5, marks=[pytest.mark.slow] * (name == "law"))
        for model, step in [("topk_vision_force", None), ("social_force", 0.25), ("orca", None)]:
            yield pytest.param(name, model, step, marks=pytest.mark.slow)


@pytest.mark.parametrize(("name", "model", "step"), list(cases()))
def test_a_formula_gives_the_same_when_only_its_steps_are_seen(name, model, step):
    formula = necs.load_simulator(model)
    both = {"formula": formula, "steps": StepsOnly(formula, step)}
    result = necs.run_probe(necs.load_probe(name, samples=TRIALS[name]), both)
    own, seen = (rows["value"].to_numpy() for _, rows in result.table.groupby("simulator"))
    assert seen == pytest.approx(own, rel=0.02, abs=2e-3, nan_ok=True)
    assert caveats([result], {}) == []


def test_the_force_over_a_step_is_that_of_a_walker_who_relaxes():
    """A steady force f against a relaxation time τ adds f τ (1 − exp(−t / τ)) to the velocity."""
    far_reaching = necs.load_simulator("isotropic_force", strength=20, reach=500, substep=0.002)

    def push(**options):
        lab = necs.Lab(far_reaching, warm_up=False, **options)
        return -lab.interaction([[[0, 3]]], speed=1, velocity=(1, 0))[0, 1]

    force, tau, step = 20 / 500 * np.exp(-3 / 500), 0.5, 1.0
    assert push(step=step, instantaneous=True) == pytest.approx(force, rel=1e-3)
    mean_velocity = force * tau * (1 - tau / step * (1 - np.exp(-step / tau)))
    assert push(step=step) == pytest.approx(mean_velocity / step, rel=0.02)


def test_forces_that_do_not_compare_are_pointed_out():
    formula, probe = necs.load_simulator("power_law"), necs.load_probe("crowd_gap", samples=82)
    both = {"formula": formula, "steps": StepsOnly(formula, 0.25)}
    result = necs.run_probe(probe, both, instantaneous=True)
    assert [x["step_s"] for x in result.summary.values()] == [0, 0.25]
    (warning,) = caveats([result], {})
    assert "at one instant for formula; over a step of 0.25 s for steps" in warning
    with pytest.raises(necs.NecsError, match="step=0 is not valid"):
        necs.run_probe(probe, both, step=0)
