import math

import pytest
import torch

from necs.geometry.walls import Walls
from necs.models.analytic import forces
from tests.builders import ROOM, tensor


def test_the_power_law_is_the_gradient_of_its_energy():
    random = torch.Generator().manual_seed(0)
    x, v = 2 * torch.randn(2, 4000, 2, generator=random, dtype=torch.float64)
    a, b, c = (v * v).sum(1), -(x * v).sum(1), (x * x).sum(1) - 0.4**2
    apart, collides = c > 0.05, (b > 0) & (b * b > a * c)
    force = forces.anticipation(*forces.disc_collision(x, v, 0.4), 1.5, 3)
    assert not force[apart & ~collides].any()

    force, x, v = force[apart & collides], x[apart & collides].requires_grad_(), v[apart & collides]
    a, b, c = (v * v).sum(1), -(x * v).sum(1), (x * x).sum(1) - 0.4**2
    time = (b - (b * b - a * c).sqrt()) / a
    (gradient,) = torch.autograd.grad((1.5 / time**2 * torch.exp(-time / 3)).sum(), x)
    assert (time > 0.01).sum() > 100
    assert torch.allclose(force[time > 0.01], -gradient[time > 0.01])


def test_time_to_a_wall_and_a_corner_with_its_gradient():
    position = tensor([[5, 2], [13, 8], [5, 2]]).requires_grad_()
    velocity = tensor([[0.5, -1], [-1, -1], [0, 0]])
    time, slope = forces.wall_collision(Walls.of(ROOM, position), position, velocity, 0.2, 10)
    assert time[:2].tolist() == pytest.approx([1.8, 2 - 0.2 / math.sqrt(2)])
    assert torch.allclose(slope[:2], torch.autograd.grad(time.sum(), position)[0][:2])
    assert not forces.anticipation(time, slope, 1.5, 3)[2].any()
