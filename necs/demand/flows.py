"""From the journeys that were seen to the crowds and inflows of a scenario, as YAML has them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

_BIN = 5.0  # s, the shortest stretch
_MOST_BINS = 1000
_PENALTY = 8.0  # nats that a further stretch must gain; high, as people come in groups
_MOST_STRETCHES = 24  # so that the file stays short
_RARE = 0.01  # a share below this is left out, to keep the file short
_ROUNDS = 30
_MOST_SPOTS = 6  # of a stop
_HALL = 8.0  # m between the spots of a place, on average, from which on it is a hall
_MOST_SPREAD = 1.5  # times the mean; a wider log-normal spread has waits far beyond those seen
_HALTING = 4.0  # s that braking, turning and setting off again take, beyond the wait


def fit_rates(times: np.ndarray, duration: float, among: np.ndarray) -> dict[float, float]:
    """Return the rate in people per s from each time on, for arrivals at `times` `[N]` in s.

    They are `among` the arrivals of the whole site. One door of a train has too few to show when
    trains come, so the rate follows that of the whole site if this fits clearly better.
    """
    width = _BIN * np.ceil(duration / _BIN / _MOST_BINS)
    edges = np.append(np.arange(max(1, round(duration / width))) * width, duration)
    own, everybody = (np.append(0, np.histogram(x, edges)[0].cumsum()) for x in (times, among))
    choices = []
    for count in (own, everybody):
        cuts = _few_cuts(edges, count)
        rates = np.diff(count[cuts]) / np.diff(edges[cuts]) * len(times) / count[-1]
        cost = _PENALTY * (len(cuts) - 2 if count is own else 1)
        choices.append((xlogy(np.diff(own[cuts]), rates).sum() - cost, edges[cuts[:-1]], rates))
    _, begins, rates = max(choices, key=lambda choice: choice[0])
    return dict(zip(begins.tolist(), rates.tolist(), strict=True))


def _few_cuts(edges: np.ndarray, count: np.ndarray) -> list[int]:
    penalty = _PENALTY
    while len(cuts := _best_cuts(edges, count, penalty)) > _MOST_STRETCHES + 1:
        penalty *= 1.3
    return cuts


def _best_cuts(edges: np.ndarray, count: np.ndarray, penalty: float) -> list[int]:
    """Return which `edges` bound the stretches of highest penalised Poisson likelihood."""
    best, begins = np.zeros(len(edges)), np.zeros(len(edges), dtype=int)
    for end in range(1, len(edges)):
        people, time = count[end] - count[:end], edges[end] - edges[:end]
        score = best[:end] + xlogy(people, people / time) - penalty
        begins[end], best[end] = score.argmax(), score.max()
    cuts = [len(edges) - 1]
    while cuts[-1]:
        cuts.append(int(begins[cuts[-1]]))
    return cuts[::-1]


def balance(journeys: pd.DataFrame, entries: pd.Series, exits: pd.Series) -> pd.Series:
    """Return how many passengers each whole journey stands for.

    Long tracks break more often than short ones. So the journeys are weighted until their
    `entrance` and `destination` add up to all `entries` and `exits` seen, by Furness's method.
    """
    weight = pd.Series(1.0, journeys.index)
    for _ in range(_ROUNDS):
        for end, seen in ((journeys["destination"], exits), (journeys["entrance"], entries)):
            weight *= end.map(seen.value_counts()) / weight.groupby(end).transform("sum")
    return weight


def inflow(journeys: pd.DataFrame, rates: dict[float, float], duration: float) -> dict[str, Any]:
    """Return the inflow of `journeys`, with a rate in proportion to `rates`, by time in s."""
    scale = journeys["weight"].sum() / np.dot(np.diff([*rates, duration]), list(rates.values()))
    table = {round(time): float(f"{scale * rate:.3g}") for time, rate in rates.items()}
    rate = {"rate": table, "every": duration} if len(table) > 1 else {"rate": table[0]}
    sizes = _shares(journeys, "size")
    return {
        **_one_or_several("area", _shares(journeys, "origin")),
        **rate,
        "arrivals": "random",
        **aims(journeys),
        **({} if list(sizes) == [1] else {"group_size": dict(sorted(sizes.items()))}),
    }


def aims(journeys: pd.DataFrame) -> dict[str, Any]:
    speed, spread = _moments(journeys, "speed")
    return {
        **_one_or_several("goal", _shares(journeys, "destination")),
        "goal_point": "random",
        "speed": round(speed, 2),
        "speed_spread": round(spread, 2),
    }


def visit(visitors: pd.DataFrame, place: str) -> dict[str, Any]:
    """Return the stop and the speeds with which the visitors stand, and take, as long as they did.

    They spend the rest of their stay on walking between spots in the place. In a hall, where spots
    lie far apart, what is too short for one more such walk goes into walking more slowly.
    """
    (stay, _), (stood, spread) = _moments(visitors, "stay"), _moments(visitors, "stood")
    (speed, speed_spread), (walk, _) = _moments(visitors, "speed"), _moments(visitors, "walk")
    points = visitors[["stop_x", "stop_y"]].to_numpy()
    apart = np.hypot(*np.diff(points, axis=0).T).sum() / max(len(points) - 1, 1)
    stroll = apart / speed + _HALTING
    spots = 1 + int(np.clip((stay - stood - _HALTING) / stroll, 0, _MOST_SPOTS - 1))
    spare = max(float(stay - _HALTING - (spots - 1) * stroll), 0)
    dawdle = min(max(spare - stood, 0), walk) * float(apart > _HALL)  # at half the speed at least
    wait = round((spare - dawdle) / spots, 1)
    spread = round(min(spread / spots**0.5, _MOST_SPREAD * wait), 1)
    slower = walk / (walk + dawdle) if dawdle else 1.0
    return {
        "stops": [{"at": place, "wait": wait, "wait_spread": spread, "spots": spots}],
        "speed": round(slower * speed, 2),
        "speed_spread": round(slower * speed_spread, 2),
    }


def _moments(journeys: pd.DataFrame, column: str) -> tuple[float, float]:
    values, weights = journeys[column], journeys["weight"]
    mean = np.average(values, weights=weights)
    return float(mean), float(np.average((values - mean) ** 2, weights=weights) ** 0.5)


def _shares(journeys: pd.DataFrame, column: str) -> dict[Any, float]:
    total = journeys.groupby(column)["weight"].sum().sort_values(ascending=False, kind="stable")
    total = total[total >= min(_RARE * total.sum(), total.max())]
    return (total / total.sum()).round(2).to_dict()


def _one_or_several(key: str, shares: dict[str, float]) -> dict[str, Any]:
    return {f"{key}s": shares} if len(shares) > 1 else {key: next(iter(shares))}
