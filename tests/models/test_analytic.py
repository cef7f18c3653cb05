import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch

import necs
from necs.models.analytic.dense_crowd import contact_pressure
from tests.builders import FIELD, ROOM, advance, make_crowd, make_model, tensor


def crowd_of(position, velocity=None, site=FIELD, step=0.5, **known):
    position = tensor(position)
    velocity = 0 * position if velocity is None else tensor(velocity)
    return necs.Crowd.entering(site, step, position, velocity, **known)


def force(name, crowd, **changes):
    """The interaction on people who already walk as they wish."""
    model = make_model(name, **changes)
    return model.interaction(replace(model.moment(crowd), desired=crowd.velocity))


def minus_gradient(energy, crowd):
    """The force on each person i from `energy(i, position of i, mask of the others)`."""
    forces = []
    for i, position in enumerate(crowd.position):
        position = position.clone().requires_grad_()
        forces.append(
            -torch.autograd.grad(energy(i, position, torch.arange(len(crowd)) != i), position)[0]
        )
    return torch.stack(forces)


def test_the_social_force_is_the_gradient_of_its_potentials():
    crowd = make_crowd(8)
    crowd = replace(crowd, position=crowd.position * tensor([0.5, 0.3]) + tensor([7, -0.3]))

    def energy(i, x, others):
        r, s = x - crowd.position[others], 2 * crowd.velocity[others]
        b = ((r.norm(dim=1) + (r - s).norm(dim=1)) ** 2 - s.norm(dim=1) ** 2).sqrt() / 2
        seen = torch.cosine_similarity(-r, crowd.velocity[i][None]) >= math.cos(math.radians(100))
        return (torch.where(seen, 1, 0.5) * 2.1 * torch.exp(-b / 0.3)).sum()

    wall = minus_gradient(lambda i, x, others: 10 * torch.exp(-x[1] / 0.2), crowd)
    facing = torch.nn.functional.normalize(crowd.velocity)
    braking = facing * (wall * facing).sum(1, keepdim=True).clamp(max=0)
    expected = minus_gradient(energy, crowd) + wall - braking
    assert expected.norm(dim=1).min() > 0.01
    assert torch.allclose(force("social_force", crowd, radius=99), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "count", "half_angle"),
    [("isotropic_force", 99, 180), ("topk_force", 12, 180), ("topk_vision_force", 12, 26.6)],
)
def test_eq_a2_is_the_gradient_of_its_potential(name, count, half_angle):
    crowd = make_crowd(70)

    def energy(i, x, others):
        r = crowd.position[others] - x
        seen = torch.cosine_similarity(r, crowd.velocity[i][None]) >= math.cos(
            math.radians(half_angle)
        )
        return (0.3 * torch.exp(-r.norm(dim=1)[seen].sort().values[:count] / 2)).sum()

    assert torch.allclose(force(name, crowd), minus_gradient(energy, crowd))


def test_soft_discs_are_the_gradient_of_their_energy():
    crowd = make_crowd(40)
    crowd = replace(crowd, position=crowd.position + tensor([1.9, -1.9]))

    def energy(i, x, others):
        people = (1 - (x - crowd.position[others]).norm(dim=1)).clamp(min=0) ** 2.5
        walls = (1 - torch.stack([20 - x[0], x[1]]) / 0.5).clamp(min=0) ** 2.5
        return 25 / 2.5 * (people.sum() + 0.5 * walls.sum())

    assert torch.allclose(force("dense_crowd", crowd), minus_gradient(energy, crowd))


def test_pressure_by_hand():
    crowd = crowd_of([[5, 0.32], [5, 1.07], [15, 5]], site=ROOM)
    person, wall = 25 * 0.25**1.5, 25 * 0.36**1.5
    expected = np.array([person + wall, person, 0]) / math.pi
    assert contact_pressure(crowd, 0.5, 25).numpy() == pytest.approx(expected)


def test_verlet_steps_are_second_order():
    def error(substep):
        crowd = crowd_of([[0, 0]], step=2, goal=tensor([[50, 0]]), pace=tensor([1]))
        move = advance(make_model("dense_crowd", noise=0, substep=substep), crowd)
        return abs(float(move.position[0, 0]) - (2 - 1 + math.exp(-2)))

    assert error(0.1) < 2e-3
    assert error(0.1) / error(0.05) == pytest.approx(4, rel=0.15)


def test_the_agitated_are_a_lasting_share_with_their_own_noise():
    crowd = crowd_of([[0, 0]] * 4000, step=0.1, scene=torch.arange(4000))
    model = make_model("dense_crowd", agitated_share=0.3, agitated_noise=3)
    agitated, moved = model.agitated(crowd), advance(model, crowd, seed=7).position
    assert float(agitated.double().mean()) == pytest.approx(0.3, abs=0.02)
    assert float(moved[agitated].std() / moved[~agitated].std()) == pytest.approx(3, rel=0.05)


def test_the_2009_force_brakes_and_turns_away():
    head_on = force("groups", crowd_of([[0, 0], [2, 0]], [[1, 0], [-1, 0]]))
    assert head_on[0].tolist() == pytest.approx([-4.5 * math.exp(-2 / (0.35 * 5)), 0])
    for side in (1, -1):
        pushed = force("groups", crowd_of([[0, 0], [2, 0.3 * side]], [[1, 0], [-1, 0]]))
        assert pushed[0, 0] < 0 < -side * pushed[0, 1]
        assert torch.allclose(pushed[0], -pushed[1])


def test_the_forces_inside_a_group_by_hand():
    def inside(position, site=FIELD):
        crowd = crowd_of(position, [[1.2, 0]] * 2, site, group=torch.tensor([4, 4]))
        return force("groups", crowd).numpy()

    assert inside([[0, 0], [0, 0.9]]) == pytest.approx(np.zeros((2, 2)))
    assert inside([[0, 0], [0, 0.6]]) == pytest.approx(np.array([[0, -1], [0, 1]]))
    # The leader's partner is 135° off, so the head turns by 45°; both are drawn together.
    pull, brake = 3 / math.sqrt(2), 4 * math.pi / 4 * 1.2
    expected = np.array([[pull, pull], [-pull - brake, -pull]])
    assert inside([[0, 0], [1, 1]]) == pytest.approx(expected)
    torus = necs.Site("torus", shapely.box(0, 0, 20, 20), periodic="xy")
    assert inside([[19.5, 19.5], [0.5, 0.5]], torus) == pytest.approx(expected)


def test_the_preferred_speed_comes_from_entry_unless_declared():
    model = make_model("straight", pace_weight=0.25, mean_speed=2)
    for known, speed in (({}, 0.25 * 1 + 0.75 * 2), ({"pace": tensor([0.6])}, 0.6)):
        crowd = crowd_of([[0, 0]], [[0, 1]], goal=tensor([[9, 0]]), **known)
        assert advance(model, crowd).velocity[0].tolist() == pytest.approx([speed, 0])


def test_nobody_overshoots_their_goal():
    crowd = crowd_of([[0, 0]], [[1, 0]], step=2, goal=tensor([[0.7, 0]]))
    assert advance(make_model("straight"), crowd).position[0].tolist() == pytest.approx([0.7, 0])


@pytest.mark.parametrize("substep", [0.01, 0.1])
def test_the_result_does_not_depend_on_the_datas_step(substep):
    model = make_model("social_force", substep=substep, radius=2)
    crowd = make_crowd(30, site=FIELD, step=0.2)
    crowd = crowd[crowd.simulated]
    whole, memory = advance(model, replace(crowd, step=0.8)).position, None
    for _ in range(4):
        move = advance(model, crowd, memory=memory)
        crowd, memory = replace(crowd, position=move.position, velocity=move.velocity), move.memory
    assert torch.allclose(crowd.position, whole)


def test_noise_has_its_stated_size():
    crowd = crowd_of([[0, 0]] * 4000, step=0.1, scene=torch.arange(4000))
    velocity = advance(make_model("power_law", noise=0.5, substep=0.1), crowd).velocity
    assert float(velocity.std()) == pytest.approx(0.5 * math.sqrt(0.1), rel=0.03)
