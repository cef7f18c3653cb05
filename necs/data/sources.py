"""The data presets, and where each gets its recordings."""

import logging
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import platformdirs
from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt

from necs.core.errors import NecsError
from necs.core.files import user_path
from necs.core.limits import MOST_TRAINS
from necs.core.locks import lock_folder
from necs.core.recording import Recording
from necs.core.settings import Settings, merge, read_preset
from necs.core.site import Site
from necs.data.dataset import Dataset, assemble
from necs.data.downloads import catalogue
from necs.data.downloads.places import Download, remember
from necs.data.eindhoven import files as eindhoven
from necs.data.eindhoven.cache import prepare_cached
from necs.data.preparation import Preparation
from necs.data.readers import geography, grand_central
from necs.data.readers.checks import check
from necs.data.readers.finding import read_recordings
from necs.data.readers.plausibility import check_motion
from necs.data.readers.reading import BadRows, Reading, ReadOptions
from necs.data.site_fit import fit, line_up
from necs.data.sites import propose_site
from necs.plans.files import load_site

log = logging.getLogger(__name__)

SiteLike = Site | str | os.PathLike[str] | None


class Source(Settings):
    """The keys of a data preset that say where its tracks come from."""

    def read(self, site: Site | None) -> list[Reading]:
        raise NotImplementedError

    def prepare(self, site: Site | None, options: Mapping[str, Any]) -> Dataset:
        readings = self.read(site)
        splits = splits_of(readings)
        return Dataset.from_recording(as_recordings(readings, site), splits=splits, **options)


class _OnDisk(Source):
    path: Path | None
    download: Download = Download()

    def find(self, what: str) -> Path:
        """Return `path`, which should name `what`, or else the place of the download."""
        return self.download.find(what) if self.path is None else user_path(self.path)


class _File(_OnDisk, ReadOptions):
    def read(self, site: Site | None) -> list[Reading]:
        return read_recordings(self.find("a file of tracks, a folder or a pattern"), self)


class _GrandCentral(_OnDisk):
    until: PositiveFloat | None

    def read(self, site: Site | None) -> list[Reading]:
        reading = grand_central.read(self.find("your copy of its Annotation folder"))
        if self.until is not None:
            reading.table = reading.table[reading.table["t"] < self.until]
        check(reading, "refuse")
        check_motion(reading)
        return [reading]


class _Platform(Source):
    trains: int = Field(gt=0, le=MOST_TRAINS)
    seed: NonNegativeInt

    def read(self, site: Site | None) -> list[Reading]:
        from necs.scenarios.platform import generate_platform  # the one source that needs torch

        made = generate_platform(site or Site.preset("platform"), self.trains, self.seed)
        return [Reading(made.source, made.table, {"Format": "generated"}, made.site)]


def _as_span(days: Any) -> Any:
    return (days, days) if isinstance(days, int) else days


class _Eindhoven(_OnDisk):
    download: Download = Download(name="eindhoven")
    days: Annotated[tuple[PositiveInt, PositiveInt], BeforeValidator(_as_span)]
    cache: Path | None
    record: str
    bad_rows: BadRows

    def read(self, site: Site | None) -> list[Reading]:
        options = read_options(bad_rows=self.bad_rows)
        readings = [one for file in self._files() for one in read_recordings(file, options)]
        for reading in readings:
            reading.site = Site.preset("platform")
        return readings

    def prepare(self, site: Site | None, options: Mapping[str, Any]) -> Dataset:
        settings, site = Preparation.parse(options, "data"), site or Site.preset("platform")
        cache = user_path(self.cache or platformdirs.user_cache_path("necs"))
        parts = [prepare_cached(x, cache, site, settings, self.bad_rows) for x in self._files()]
        return assemble(parts, one_clock=True)

    def _files(self) -> list[Path]:
        path = self.find("the folder of Parquet files")
        return eindhoven.find_files(path, self.days)


_SOURCES: dict[str, type[Source]] = {
    "eindhoven": _Eindhoven,
    "file": _File,
    "grand_central": _GrandCentral,
    "platform": _Platform,
}


def load_data(name: str, *, site: SiteLike = None, **changes: Any) -> Dataset:
    """Prepare a preset of `conf/data`, with `changes` to its options, such as `path=`."""
    source, options = parse_config(merge(read_preset("data", name), changes))
    return source.prepare(_site(site), options)


def load_recordings(
    path: str | os.PathLike[str], *, site: SiteLike = None, **changes: Any
) -> list[Recording]:
    """Read a file, folder or pattern as it is, with the reading options of `data=file`."""
    return as_recordings(read_recordings(path, read_options(**changes)), _site(site))


def download_data(
    name: str,
    folder: str | os.PathLike[str],
    *,
    progress: bool = False,
    mirror: str | None = None,
    **changes: Any,
) -> list[Path]:
    """Fetch the files of a preset that `folder` lacks, and return all of them.

    From then on the preset reads them when it is given no `path`. A `mirror` is a server to ask in
    place of GitHub.
    """
    source, _ = parse_config(merge(read_preset("data", name), changes))
    return download(source, user_path(folder), mirror=mirror, progress=progress)


def download(source: Source, folder: Path, *, mirror: str | None, progress: bool) -> list[Path]:
    if isinstance(source, _Eindhoven):
        if mirror:
            raise NecsError("data=eindhoven takes no mirror=; give its address as data.record=")
        name, fetch = "eindhoven", partial(eindhoven.download, source.record, source.days)
    else:
        name = catalogue.require_listed(
            source.download.name if isinstance(source, _OnDisk) else None
        )
        fetch = partial(catalogue.download, name, mirror=mirror)
    with lock_folder(folder, "data.path"):
        files = fetch(folder, progress=progress)
    remember(name, folder)
    return files


def parse_config(config: Mapping[str, Any]) -> tuple[Source, dict[str, Any]]:
    """Check a `data` config, and part it into its source and the options of `Preparation`."""
    own = dict(config)
    if (name := own.pop("source", None)) not in _SOURCES:
        raise NecsError(f"data.source={name} is not valid: choose from {', '.join(_SOURCES)}")
    options = {key: own.pop(key) for key in Preparation.model_fields if key in own}
    Preparation.check(options)
    return _SOURCES[name].parse(own, "data"), options


def read_options(**changes: Any) -> ReadOptions:
    preset = read_preset("data", "file")
    defaults = {key: preset[key] for key in ReadOptions.model_fields}
    return ReadOptions.parse(merge(defaults, changes), "data")


def as_recordings(readings: Sequence[Reading], site: Site | None) -> list[Recording]:
    """Put all readings on one site: the one given, or their own, or else a proposed one."""
    tables = [reading.table for reading in readings]
    own = [reading.site for reading in readings if reading.site]
    if site is None and own and all(x.walkable.equals(own[0].walkable) for x in own):
        site = own[0] if len(own) == len(readings) else None
    if site is None:
        if own:
            log.warning("Warning: the recordings share no geometry, so a site is proposed.")
        site = propose_site(tables)
    else:
        site = geography.in_metres(site, centre) if (centre := readings[0].centre) else site
        site, tables = line_up(site, tables, readings[0].origin)
        for doubt in fit(site, tables)[1]:
            log.warning("Warning: %s.", doubt)
    return [Recording(table, site, x.name) for table, x in zip(tables, readings, strict=True)]


def splits_of(readings: Sequence[Reading]) -> list[str] | None:
    """Return the split of each reading, if the user's folders assign them."""
    splits = [reading.split for reading in readings if reading.split]
    if splits and (loose := [reading.name for reading in readings if not reading.split]):
        raise NecsError(
            f"{loose[0]} lies outside the folders train, val and test; move it into one"
        )
    return splits or None


def _site(site: SiteLike) -> Site | None:
    return site if site is None or isinstance(site, Site) else load_site(site)
