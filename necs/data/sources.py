"""The data presets, and where each gets its recording."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from necs.core.errors import NecsError
from necs.core.files import user_path
from necs.core.recording import Recording
from necs.core.settings import Settings, merge, read_preset
from necs.core.site import Site
from necs.data.dataset import Dataset, Preparation
from necs.data.grand_central import read_grand_central
from necs.scenarios.platform import generate_platform


class _GrandCentral(Settings):
    path: Path | None
    until: PositiveFloat | None

    def read(self, site: Site) -> Recording:
        if self.path is None:
            raise NecsError(
                "data=grand_central needs data.path=, your copy of its Annotation folder"
            )
        table = read_grand_central(user_path(self.path))
        if self.until is not None:
            table = table[table["t"] < self.until]
        return Recording(table, site, "Grand Central")


class _Platform(Settings):
    trains: PositiveInt
    seed: NonNegativeInt

    def read(self, site: Site) -> Recording:
        return generate_platform(site, self.trains, self.seed)


_SOURCES: dict[str, type[_GrandCentral | _Platform]] = {
    "grand_central": _GrandCentral,
    "platform": _Platform,
}


def load_data(name: str, *, site: Site | None = None, **changes: Any) -> Dataset:
    """Prepare a preset of `conf/data`, with `changes` to its options, such as `path=`."""
    return dataset_from_config(merge(read_preset("data", name), changes), site)


def dataset_from_config(config: Mapping[str, Any], site: Site | None) -> Dataset:
    """Prepare the data that a `data` config describes, by default on its source's own site."""
    own = dict(config)
    name = own.pop("source", None)
    if name not in _SOURCES:
        raise NecsError(f"data.source={name} is not valid: choose from {', '.join(_SOURCES)}")
    options = {key: own.pop(key) for key in Preparation.model_fields if key in own}
    Preparation.parse(options, "data")  # so that a typo fails before the slow part
    recording = _SOURCES[name].parse(own, "data").read(site or Site.preset(name))
    return Dataset.from_recording(recording, **options)
