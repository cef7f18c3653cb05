import pytest
import shapely
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from necs import Site
from necs.geometry.neighbours import neighbours, pairs_by_cells, pairs_by_tree
from tests.builders import FIELD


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
    assert neighbours(FIELD, torch.zeros(50, 2), torch.zeros(50).long(), 1).shape == (2, 50 * 49)


@given(
    periodic=st.sampled_from(["x", "y", "xy"]), radius=st.floats(0.3, 9), seed=st.integers(0, 99)
)
def test_periodic_neighbours_match_scipy(periodic, radius, seed):
    site = Site("torus", shapely.box(0, 0, 14, 5), periodic=periodic)
    position = torch.rand(40, 2, generator=torch.Generator().manual_seed(seed)).double()
    position = position * torch.tensor([14, 5])
    expected = cKDTree(position, boxsize=site.period + 99 * (site.period == 0)).query_pairs(radius)
    edges = neighbours(site, position, torch.zeros(40).long(), radius)
    assert sorted((i, j) for i, j in edges.T.tolist() if i < j) == sorted(expected)
