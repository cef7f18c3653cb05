import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from necs.core.neighbours import neighbours, pairs_by_cells, pairs_by_tree


@pytest.mark.parametrize("search", [pairs_by_tree, pairs_by_cells])
@given(people=st.integers(0, 80), radius=st.floats(0.3, 12), seed=st.integers(0, 999))
def test_pairs_equal_brute_force(search, people, radius, seed):
    random = torch.Generator().manual_seed(seed)
    position = 20 * torch.rand(people, 2, generator=random, dtype=torch.float64) - 10
    scene = torch.randint(3, (people,), generator=random)
    close = (torch.cdist(position, position) <= radius) & (scene[:, None] == scene)
    found = search(position, scene, radius).T.sort(1).values.tolist()
    assert sorted(found) == close.triu(1).nonzero().tolist()


def test_no_cap_on_coincident_neighbours():
    assert neighbours(torch.zeros(50, 2), torch.zeros(50).long(), 1).shape == (2, 50 * 49)
