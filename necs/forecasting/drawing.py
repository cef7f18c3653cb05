"""From what people may intend to what each of them does intend, in each sample."""

from typing import Literal

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from necs.crowd import Noise
from necs.geometry.vectors import length
from necs.machine.hashing import scramble
from necs.models.intentions import ALTERNATIVES, Alternatives

Pick = Literal["fair", "representative"]


def draw_groups(found: Alternatives, others: Tensor, key: Tensor, noise: Noise) -> Tensor:
    """Return the row `[N, K]` of the first of each person's group, in each of K samples.

    `others` `[N, J]` are the rows of the neighbours, and `key` `[N, K]` selects the draws. A person
    may join only their likeliest companion, or a dense crowd would be one long chain.
    """
    (people, samples), rows = key.shape, torch.arange(len(key))
    odds, likeliest = found.company.masked_fill(others < 0, -torch.inf).max(1)
    other = others[rows, likeliest]
    chance = noise.fork("company").uniform((key ^ key[other]).flatten(), 1).view_as(key)
    person, sample = (chance < odds.sigmoid()[:, None]).nonzero().T
    links = (person * samples + sample).numpy(), (other[person] * samples + sample).numpy()
    graph = coo_array((np.ones(len(person)), links), shape=(people * samples,) * 2)
    label = connected_components(graph, directed=False)[1]
    return torch.from_numpy(np.unique(label, return_index=True)[1][label] // samples).view_as(key)


def fair_routes(found: Alternatives, key: Tensor, noise: Noise) -> Tensor:
    """Return routes `[N, K, 12, 2]` as often as they are likely. Equal keys choose alike."""
    gumbel = -(-noise.fork("route").uniform(key.flatten(), ALTERNATIVES).log()).log()
    which = (found.log_chance[:, None] + gumbel.view(*key.shape, -1)).argmax(2)
    return found.varied(which, noise.fork("width").normal(key.flatten(), 2).view(*key.shape, 2))


def representative_routes(found: Alternatives, key: Tensor, noise: Noise) -> Tensor:
    """Return routes `[N, K, 12, 2]` of which one is likely to be near, whatever a person does.

    They are the middles of the alternatives. Any further ones are fair draws.
    """
    samples, which = key.shape[1], torch.arange(ALTERNATIVES).expand(len(key), -1)
    if samples < ALTERNATIVES:
        which = _covering(found, samples)
    chosen = found.varied(which, torch.zeros(*which.shape, 2))
    if samples <= ALTERNATIVES:
        return chosen
    return torch.cat([chosen, fair_routes(found, key[:, ALTERNATIVES:], noise)], dim=1)


def _covering(found: Alternatives, count: int) -> Tensor:
    """Return alternatives `[N, count]`, of which each lowers the expected least error the most."""
    apart = length(found.routes[:, :, None] - found.routes[:, None]).mean(3)
    rows, chance = torch.arange(len(apart)), found.log_chance.exp()[:, None]
    chosen, nearest = [torch.zeros_like(rows)], apart[:, 0]
    for _ in range(1, count):
        chosen.append((chance * apart.minimum(nearest[:, None])).sum(2).argmin(1))
        nearest = nearest.minimum(apart[rows, chosen[-1]])
    return torch.stack(chosen, dim=1)


def keys_of(people: Tensor, samples: int) -> Tensor:
    """Return a key `[N, K]` for each of the `people`'s own keys `[N]` in each sample."""
    return scramble(people[:, None] + torch.arange(samples))
