"""What every simulator must satisfy. A new preset in `conf/model` is tested by being there."""

from dataclasses import replace

import pytest
import shapely
import torch

import necs
from necs.files.settings import preset_names
from necs.geometry.vectors import from_frame
from tests.builders import WORLD, make_crowd, make_model, tensor

VARIANTS = {name: (name, {}) for name in preset_names("model")} | {
    "orca with noise": ("orca", {"noise": 0.3}),
    "social_force with noise": ("social_force", {"noise": 0.3, "substep": 0.02}),
    "necs anywhere": ("necs", {"position_inputs": False}),
    "paper of 0.1": ("paper", WORLD),
    "paper with all switches": (
        "paper",
        {"geometry_nodes": True, "global_nodes": True, "short_range_force": True},
    ),
}


class Silence(necs.Noise):
    def normal(self, key, size):
        return 0 * super().normal(key, size)


def walk(model, crowd, seed=0, noise=necs.Noise):
    """Return positions and velocities after two steps, so that memory takes part."""
    first = model(crowd, crowd.position.new_zeros(len(crowd), model.memory_size), noise(seed))
    moved = crowd.simulated[:, None]
    position = first.position.where(moved, crowd.position)
    later = replace(crowd, position=position, velocity=first.velocity.where(moved, crowd.velocity))
    second = model(later, first.memory, noise(seed + 1))
    return torch.stack([second.position, second.velocity], dim=1) * moved[:, None]


def same(a, b):
    return torch.allclose(a, b, atol=1e-8, rtol=0)


def permutation(model):
    crowd, order = make_crowd(), torch.randperm(12, generator=torch.Generator().manual_seed(0))
    assert same(walk(model, crowd[order]), walk(model, crowd)[order])


def batch_independence(model):
    crowd = make_crowd()
    batch = necs.Crowd.join([make_crowd(7, seed=1), crowd, make_crowd(20, seed=2)])
    assert same(walk(model, batch)[7:19], walk(model, crowd))


def seeding(model):
    torch.manual_seed(0)
    assert torch.equal(walk(model, make_crowd(), 5), walk(model, make_crowd(), 5))


def finite_values(model):
    for people in (0, 1, 3):
        crowd = make_crowd(people)
        spot = torch.full_like(crowd.position, 3)
        for velocity in (0 * spot, crowd.velocity):
            for goal in (spot, crowd.goal):
                state = walk(model, replace(crowd, position=spot, velocity=velocity, goal=goal))
                assert state.shape == (people, 2, 2)
                assert state.isfinite().all()


def own_device(model):
    # With the default device elsewhere, a tensor that does not follow the crowd's causes an error.
    crowd = make_crowd()
    expected = walk(model, crowd)
    renamed = replace(crowd, site=replace(crowd.site, name=f"uncached {id(model)}"))
    with torch.device("meta"):
        try:
            state = walk(model, renamed)
        except RuntimeError as error:
            raise AssertionError(error) from error
    assert same(state, expected)


def rotation(model):
    if not model.rotates:
        return
    crowd, turn, shift = make_crowd(), tensor([0.6, 0.8]), tensor([3, -7])
    area = shapely.transform(
        crowd.site.walkable, lambda x: (from_frame(tensor(x), turn) + shift).numpy()
    )
    places = {
        key: from_frame(getattr(crowd, key), turn) + shift for key in ("position", "goal", "origin")
    }
    turned = replace(
        crowd, site=necs.Site("turned", area), velocity=from_frame(crowd.velocity, turn), **places
    )
    expected = from_frame(walk(model, crowd, noise=Silence), turn) + torch.stack([shift, 0 * shift])
    assert same(walk(model, turned, noise=Silence)[crowd.simulated], expected[crowd.simulated])


CHECKS = [permutation, batch_independence, seeding, finite_values, own_device, rotation]


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_contract(variant, check):
    name, changes = VARIANTS[variant]
    with torch.no_grad():
        check(make_model(name, **changes))


class Broken(necs.Simulator):
    rotates = True

    def __init__(self, flaw):
        super().__init__()
        self.flaw = flaw

    def forward(self, crowd, memory, noise):
        return necs.Move(crowd.position + self.flaw(crowd), crowd.velocity, memory)


@pytest.mark.parametrize(
    ("check", "flaw"),
    [
        (permutation, lambda crowd: crowd.velocity.cumsum(0)),
        (batch_independence, lambda crowd: crowd.velocity.mean(0)),
        (seeding, lambda crowd: torch.randn_like(crowd.velocity)),
        (finite_values, lambda crowd: crowd.velocity / crowd.velocity.norm(dim=1, keepdim=True)),
        (own_device, lambda crowd: torch.ones(2)),
        (rotation, lambda crowd: crowd.velocity.abs()),
    ],
)
def test_each_check_catches_a_broken_model(check, flaw):
    check(Broken(lambda crowd: crowd.velocity))
    with pytest.raises(AssertionError):
        check(Broken(flaw))
