"""One data set from several, each with its own site, unit and frame rate."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from necs.data.dataset import SPLITS, Dataset, OnDemand, several_names
from necs.geometry.site import Site
from necs.machine.hashing import stable_hash

if TYPE_CHECKING:
    from necs.crowd import Segment

ANY_SITE = "any site"
_FIELD = shapely.box(-500, -500, 500, 500)


@dataclass(frozen=True, eq=False)
class Entry:
    """A prepared data set, and what a model is to know of it."""

    data: Dataset
    name: str | None  # of its source, which other entries may share
    weight: float | None = None
    strangers: bool = False  # whether nobody in it walks with companions
    free_speed: float | None = None  # m/s at which everybody would walk, if the crowd let them

    def segment(self, position: int) -> Segment:
        segment = self.data._segments[position]
        people = replace(segment.tracks.people, source=self.name)
        if self.strangers:
            alone = people.group.new_full(people.group.shape, -1)
            people = replace(people, group=alone, groups_declared=True)
        if self.free_speed is not None:
            pace = people.pace.new_full(people.pace.shape, self.free_speed)
            people = replace(people, pace=pace, pace_declared=people.simulated)
        return replace(segment, tracks=replace(segment.tracks, people=people))


def named(entry: Entry) -> Dataset:
    """Return the data of one entry, whose people know their source."""
    places = np.zeros((len(entry.data._segments), 3), int)
    places[:, 1] = range(len(places))
    return replace(entry.data, _segments=OnDemand([entry.segment], places))


def combine(entries: Mapping[str, Entry]) -> Dataset:
    """Join entries of one step. If their sites differ, an open field stands in for them."""
    weights, parts, offset = _weights(entries), [], 0
    for number, (key, entry) in enumerate(entries.items()):
        own = entry.data._index[["split", "source", "start", "end"]]
        where = {"part": number, "position": range(len(own)), "offset": offset}
        parts.append(own.assign(entry=key, name=entry.name, weight=weights[key], **where))
        offset += 1 + entry.data._index["number"].max()
    index = pd.concat(parts).sort_values(
        "split", key=lambda names: names.map(SPLITS.index), kind="stable"
    )
    places, sets = index[["part", "position", "offset"]], [x.data for x in entries.values()]
    told = [
        (x.data._digest, x.data.site.to_dict(), x.name, x.strangers, x.free_speed)
        for x in entries.values()
    ]
    return Dataset(
        several_names(list(dict.fromkeys(str(entry.name) for entry in entries.values()))),
        _common_site([data.site for data in sets]),
        sets[0].step,
        OnDemand([entry.segment for entry in entries.values()], places.to_numpy()),
        index,
        {f"Data {key}": _describe(entry, weights[key]) for key, entry in entries.items()},
        stable_hash(*told, *weights.values()),
    )


def _weights(entries: Mapping[str, Entry]) -> dict[str, float]:
    """Return each entry's share in training. Without weights, all sources have the same."""
    trains = {key: x for key, x in entries.items() if (x.data._index["split"] == "train").any()}
    sharing = Counter(entry.name for entry in trains.values())
    weights = {key: entry.weight or 1 / sharing[entry.name] for key, entry in trains.items()}
    total = sum(weights.values())
    return dict.fromkeys(entries, 0.0) | {key: weight / total for key, weight in weights.items()}


def _common_site(sites: Sequence[Site]) -> Site:
    if all(site == sites[0] for site in sites):
        return sites[0]
    return Site(ANY_SITE, _FIELD, walled=any(site.walled for site in sites))


def _describe(entry: Entry, weight: float) -> str:
    data = entry.data
    splits = ", ".join(
        f"{n} {x}" for x, n in data._index.groupby("split", sort=False).size().items()
    )
    facts = [
        data._notes["Data"],
        data._notes["Motion"],
        f"source {entry.name}, {'with' if data.site.walled else 'without'} walls",
        f"segments: {splits}",
    ]
    return "; ".join(facts + [f"{weight:.0%} of training"] * (weight > 0))
