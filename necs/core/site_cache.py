"""Working something out once for each site."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

from necs.core.site import Site

_KEPT = 32  # results of each function
Result = TypeVar("Result")


def once_per_site(build: Callable[..., Result]) -> Callable[..., Result]:
    """Cache `build(site, *options)`. Equal sites share a result.

    A site is first recognised by its identity, as hashing it takes longer the more walls it has.
    """
    by_value = lru_cache(_KEPT)(build)
    by_identity: dict[tuple[Any, ...], tuple[Site, Result]] = {}

    @wraps(build)
    def cached(site: Site, *options: Any) -> Result:
        key = (id(site), *options)
        if key not in by_identity:
            if len(by_identity) >= _KEPT:
                by_identity.clear()
            by_identity[key] = site, by_value(site, *options)  # kept, so its id is not reused
        return by_identity[key][1]

    return cached
