"""Nobody reacts to someone behind a wall, and people in exact symmetry get on."""

from dataclasses import replace

import pytest
import shapely
import torch

import necs
from necs.files.settings import preset_names
from tests.builders import FIELD, advance, make_model, tensor

SCREENED = necs.Site(
    "screened",
    shapely.box(0, 0, 12, 8) - shapely.box(1, 4, 11, 4.1),
    (shapely.LineString([(12, 0), (12, 3)]),),
)


@pytest.mark.parametrize("name", sorted(set(preset_names("model")) - {"straight"}))
def test_someone_behind_a_wall_changes_nothing(name):
    model = make_model(name, SCREENED)

    def step(other):
        position, velocity = tensor([[5, 3.75], other]), tensor([[1, 0.1], [-1, -0.3]])
        crowd = necs.Crowd.entering(SCREENED, 0.5, position, velocity)
        crowd = replace(crowd, goal=tensor([[10, 3.7], [2, 4.3]]), has_goal=crowd.simulated)
        with torch.no_grad():
            return advance(model, crowd).position[0], advance(model, crowd[:1]).position[0]

    assert torch.allclose(*step([5.6, 4.3]), atol=1e-9, rtol=0)
    assert not torch.allclose(*step([5.6, 3.7]), atol=1e-9, rtol=0)


@pytest.mark.parametrize("name", ["social_force", "power_law", "orca"])
def test_people_in_exact_symmetry_get_on(name):
    """Head-on, behind someone who stands, at right angles, and on one spot: a scene each."""
    start = tensor([[-3, 0], [3, 0], [-3, 0], [0, 0], [-3, 0], [0, -3], [-3, 0], [-3, 0]])
    pace, scene = 1.3 * (start != 0).any(1).double(), torch.arange(8) // 2
    velocity = -start / 3 * 1.3
    crowd = necs.Crowd.entering(FIELD, 0.2, start, velocity, goal=-start, pace=pace, scene=scene)
    model, memory, apart = make_model(name), None, []
    nearest = torch.full_like(pace, torch.inf)
    for _ in range(30):  # walking freely takes 23 steps
        move = advance(model, crowd, memory=memory)
        crowd, memory = replace(crowd, position=move.position, velocity=move.velocity), move.memory
        nearest = nearest.minimum((crowd.position - crowd.goal).norm(dim=1))
        apart.append((crowd.position[::2] - crowd.position[1::2]).norm(dim=1))
    assert nearest[pace > 0].max() < 0.5
    assert crowd.position[3].norm() < 0.6
    closest = torch.stack(apart)[5:20].amin(0)
    # The social force has no bodies, and lets people brush past each other.
    assert (closest[[0, 3]] if name == "social_force" else closest).min() > 0.39
