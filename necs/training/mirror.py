"""Scenes as seen in a mirror, from which a model learns no preference for left or right."""

from dataclasses import replace
from typing import Any

from shapely.affinity import scale
from torch import Tensor

from necs.crowd.segment import Tracks
from necs.geometry.site import Site, once_per_site

_VECTORS = ("position", "velocity", "goal", "bearing", "origin")


def mirrored(tracks: Tracks) -> Tracks:
    """Return the tracks and their site, with y turned into −y."""
    people = tracks.people
    vectors: dict[str, Any] = {name: _flip(getattr(people, name)) for name in _VECTORS}
    return replace(
        tracks,
        people=replace(people, site=_mirrored_site(people.site), **vectors),
        position=_flip(tracks.position),
        velocity=_flip(tracks.velocity),
        between=None if tracks.between is None else _flip(tracks.between),
    )


def _flip(vectors: Tensor) -> Tensor:
    return vectors * vectors.new_tensor([1, -1])


@once_per_site
def _mirrored_site(site: Site) -> Site:
    floor, *exits = (scale(shape, 1, -1, origin=(0, 0)) for shape in (site.walkable, *site.exits))
    return replace(site, walkable=floor, exits=tuple(exits))
