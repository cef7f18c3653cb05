"""Resampling the training segments, so that models differ as they would on other recordings."""

from dataclasses import replace

import numpy as np

from necs.data.dataset import Dataset, OnDemand
from necs.machine.hashing import stable_hash

_ATTEMPTS = 100  # at a draw that no earlier one equals; very few segments allow only a few


def bootstrap(data: Dataset, count: int, seed: int) -> list[Dataset]:
    """Return `count` copies of `data`, each with its training segments drawn with replacement.

    Each entry of `data=several` keeps its number of segments. Validation and test stay as they
    are. The first copies do not depend on `count`, so an ensemble can be enlarged later.
    """
    random, strata = np.random.default_rng(abs(stable_hash(seed, "bootstrap"))), _strata(data)
    draws: list[tuple[int, ...]] = []
    for _ in range(count):
        for _ in range(_ATTEMPTS):
            rows = np.arange(len(data._index))
            for own in strata:
                rows[own] = np.sort(random.choice(own, len(own)))
            if (draw := tuple(rows.tolist())) not in draws:
                break
        draws.append(draw)
    return [_with_rows(data, draw) for draw in draws]


def with_less_validation(data: Dataset, most: int) -> Dataset:
    """Return `data` with at most `most` validation segments, spread over all of them."""
    validates = (data._index["split"] == "val").to_numpy()
    own = np.flatnonzero(validates)
    rows = np.union1d(np.flatnonzero(~validates), own[:: -(-len(own) // most)])
    return _with_rows(data, tuple(rows.tolist()))


def resampled_segments(data: Dataset) -> int:
    """Return the number of training segments that `bootstrap` can exchange for another."""
    return sum(len(own) for own in _strata(data) if len(own) > 1)


def _strata(data: Dataset) -> list[np.ndarray]:
    """Return the places of the training segments, for each entry that has some."""
    index = data._index.reset_index(drop=True).query("split == 'train'")
    if "entry" not in index:
        return [index.index.to_numpy()]
    return [rows.index.to_numpy() for _, rows in index.groupby("entry", sort=False)]


def _with_rows(data: Dataset, rows: tuple[int, ...]) -> Dataset:
    places = np.zeros((len(rows), 3), int)
    places[:, 1] = rows
    return replace(
        data,
        _segments=OnDemand([data._segments.__getitem__], places),
        _index=data._index.iloc[list(rows)],
        _digest=stable_hash(data._digest, *rows),
    )
