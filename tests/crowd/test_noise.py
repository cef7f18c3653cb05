import numpy as np
import torch
from scipy import stats

from necs import Noise
from necs.crowd.noise import _GOLDEN
from necs.machine.hashing import scramble


def test_scramble_is_splitmix64():
    # The reference generator's first outputs for the seed 0.
    outputs = scramble(torch.arange(1, 4) * _GOLDEN).numpy().view(np.uint64)
    assert outputs.tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_draws_are_standard_normal_and_independent():
    key = torch.arange(20_000)
    draws = [Noise(0).normal(key, 2), Noise(1).normal(key, 1), Noise(0).fork(1).normal(key, 1)]
    columns = torch.cat([*draws, Noise(0).normal(key + 1, 1)], dim=1).numpy()
    assert stats.kstest(columns[:, :4].ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(columns.T) - np.eye(5)).max() < 0.03


def test_a_draw_follows_its_key():
    together = Noise(3).normal(torch.tensor([5, 9, -2]), 4)
    assert torch.equal(together[[2, 0]], Noise(3).normal(torch.tensor([-2, 5]), 4))
