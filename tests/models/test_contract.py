"""Every preset in `conf/model` meets the exported contract, and each of its tests can fail."""

import pytest
import torch

import necs
from necs.files.settings import preset_names, read_preset
from necs.testing import SimulatorContract, TrainableContract
from tests.builders import NETWORK_KINDS, WORLD, make_model

VARIANTS = {name: (name, {}) for name in preset_names("model")} | {
    "orca with noise": ("orca", {"noise": 0.3}),
    "social_force with noise": ("social_force", {"noise": 0.3, "substep": 0.02}),
    "necs anywhere": ("necs", {"position_inputs": False}),
    "necs_energy anywhere": ("necs_energy", {"position_inputs": False}),
    "paper of 0.1": ("paper", WORLD),
    "paper with all switches": (
        "paper",
        {"geometry_nodes": True, "global_nodes": True, "short_range_force": True},
    ),
}
NETWORKS = [
    x for x, (name, _) in VARIANTS.items() if read_preset("model", name)["kind"] in NETWORK_KINDS
]


class Preset:
    def make(self, data):
        name, changes = VARIANTS[self.variant]
        return make_model(name, **changes)

    @property
    def rotates(self):
        return not getattr(self.make(None).settings, "position_inputs", False)


class TestAnalytic(Preset, SimulatorContract):
    @pytest.fixture(autouse=True, params=[x for x in VARIANTS if x not in NETWORKS])
    def each(self, request):
        self.variant = request.param


class TestLearned(Preset, TrainableContract):
    @pytest.fixture(autouse=True, params=NETWORKS)
    def each(self, request):
        self.variant = request.param


class Drifting(necs.TrainableSimulator):
    """Sound, unless a test replaces one of its parts."""

    def __init__(self):
        super().__init__()
        self.gain, self.unstored = torch.nn.Parameter(torch.ones(())), 1.0

    def stride(self, crowd):
        return self.unstored * self.gain * crowd.velocity

    def terms(self, error, known):
        return {"error": error[known].square()}

    def forward(self, crowd, memory, noise):
        return necs.Move(crowd.position + self.stride(crowd), crowd.velocity, memory)

    def learn(self, crowd, memory, noise, outcome):
        terms = self.terms(self.stride(crowd) - outcome.velocity, outcome.known)
        return necs.Move(crowd.position, crowd.velocity, memory, terms)


FLAWS = {
    "the_order_of_people_does_not_matter": ("stride", lambda crowd: crowd.velocity.cumsum(0)),
    "scenes_do_not_see_each_other": ("stride", lambda crowd: crowd.velocity.mean(0)),
    "all_chance_comes_from_the_noise": ("stride", lambda crowd: torch.randn_like(crowd.velocity)),
    "nobody_or_a_heap_on_one_spot_gives_finite_values": ("stride", lambda x: 1 / x.velocity),
    "new_tensors_follow_the_crowds_device": ("stride", lambda crowd: torch.ones(2)),
    # One device stands in for two: like a sum in no fixed order, but far coarser.
    "a_device_agrees_with_the_cpu": ("stride", lambda crowd: torch.rand(2) / 100),
    "a_device_gives_the_terms_of_the_cpu": ("stride", lambda crowd: torch.rand(2)),
    "the_motion_turns_with_the_site_if_it_should": ("stride", lambda crowd: crowd.velocity.abs()),
    "the_loss_is_finite_and_has_a_gradient": ("terms", lambda error, _: {"error": 0 * error}),
    "an_empty_crowd_names_the_same_terms": ("terms", lambda x, _: {"error": x} if len(x) else {}),
    "outcomes_that_are_not_known_do_not_count": ("terms", lambda error, _: {"error": error}),
    "a_stored_model_moves_as_before": ("unstored", 2.0),
}


@pytest.mark.parametrize("name", [x for x in dir(TrainableContract) if x.startswith("test_")])
def test_each_test_catches_a_broken_model(name):
    def run(*flaw):
        class Contract(TrainableContract):
            rotates = True

            def make(self, data):
                model = necs.build_model(Drifting, data)
                vars(model).update([flaw] if flaw else [])
                return model

        torch.manual_seed(0)
        getattr(Contract(), name)(*["cpu"] * ("follow" not in name))

    run()
    with pytest.raises(AssertionError):
        run(*FLAWS[name.removeprefix("test_")])
