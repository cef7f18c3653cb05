"""The data presets, and where each gets its recordings."""

import glob
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import platformdirs
from pydantic import BeforeValidator, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt

from necs.data import eth_ucy
from necs.data.dataset import SPLITS, Dataset, assemble
from necs.data.downloads import catalogue
from necs.data.downloads.catalogue import Download, remember
from necs.data.eindhoven import files as eindhoven
from necs.data.eindhoven.cache import prepare_cached
from necs.data.readers import grand_central
from necs.data.readers.checks import check, check_motion
from necs.data.readers.discovery import find_files, read_recordings
from necs.data.readers.interface import BadRows, Reading, ReadOptions
from necs.data.settings import STEP, PreparationSettings, whole_step
from necs.data.several import Entry, combine, named
from necs.data.sites import as_recordings
from necs.errors import NecsError, about
from necs.files.disk import lock_folder, user_path
from necs.files.settings import Listed, Settings, SourceName, flatten, merge, read_preset, shipped
from necs.geometry.site import Site
from necs.limits import MOST_TRAINS
from necs.machine.hashing import stable_hash
from necs.plans.files import load_site
from necs.recording import Recording

if TYPE_CHECKING:
    from necs.crowd import Simulator

_TRACKS = "a file of tracks, a folder or a pattern"

SiteLike = Site | str | os.PathLike[str] | None


class Source(Settings):
    """The keys of a data preset that say where its tracks come from."""

    has_entries: ClassVar[bool] = False  # each of which completes the options from its own preset

    def read(self, site: Site | None) -> list[Reading]:
        raise NotImplementedError

    def prepare(self, site: Site | None, options: Mapping[str, Any]) -> Dataset:
        readings = self.read(site)
        splits = splits_of(readings)
        return Dataset.from_recording(as_recordings(readings, site), splits=splits, **options)

    def read_split(self, split: str, site: Site | None) -> list[Reading]:
        """Return those that may hold rows of a split."""
        return self.read(site)

    def completed(self, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return all options with which the tracks that `read` gives would be prepared."""
        return options

    def reading(self) -> dict[str, Any]:
        """Return the options for reading a user's files, and under `files` a digest of those."""
        return {}

    def true_law(self) -> "Simulator | None":
        """Return the simulator that makes the tracks, if they are synthetic."""
        return None

    def whole_step(self, site: Site | None) -> float | None:
        """Return a step in s that interpolates no coarse rows, if the default one might."""
        return None


class _OnDisk(Source):
    path: Path | None
    download: Download = Download()

    def find(self, what: str) -> Path:
        """Return `path`, which should name `what`, or else the place of the download."""
        return self.download.find(what) if self.path is None else user_path(self.path)


class _File(_OnDisk, ReadOptions):
    name: SourceName | None = None
    since: float | None = None
    until: float | None = None

    def read(self, site: Site | None) -> list[Reading]:
        readings = read_recordings(self.find(_TRACKS), self)
        if self.since is None and self.until is None:
            return readings
        since, until = -math.inf if self.since is None else self.since, self.until
        first, last = (f(f(x.table["t"]) for x in readings) for f in (min, max))
        for reading in readings:
            t = reading.table["t"]
            reading.table = reading.table[
                (t >= since) & (t < (math.inf if until is None else until))
            ]
        if not (readings := [reading for reading in readings if len(reading.table)]):
            raise NecsError(
                "no row lies between data.since and data.until; the tracks last from "
                f"{first:,.1f} to {last:,.1f} s"
            )
        return readings

    def prepare(self, site: Site | None, options: Mapping[str, Any]) -> Dataset:
        data = replace(super().prepare(site, options), _reading=self.reading())
        return named(Entry(data, self.name)) if self.name else data

    def reading(self) -> dict[str, Any]:
        """Paths are left out, since they change with the machine, and a model may be published."""
        files = [(file.name, file.stat().st_size) for file in find_files(self.find(_TRACKS))]
        options = self.model_dump(mode="json", exclude={"path", "download", "homography"})
        return flatten(options) | {"files": stable_hash(files)}


class _Example(_File):
    def find(self, what: str) -> Path:
        if self.path is not None:
            raise NecsError("data=example takes no data.path; read your own tracks with data=file")
        return shipped("data/example") / "tracks.csv"

    def read(self, site: Site | None) -> list[Reading]:
        readings = super().read(site)
        for reading in readings:
            reading.site = load_site(shipped("data/example") / "corridor.wkt")
        return readings

    def true_law(self) -> "Simulator":
        from necs.scenarios.platform import true_law

        return true_law("concourse")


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
    scenario: ClassVar[str] = "platform"  # which is also the name of its site
    trains: int = Field(gt=0, le=MOST_TRAINS)
    seed: NonNegativeInt

    def read(self, site: Site | None) -> list[Reading]:
        from necs.scenarios.platform import generate_platform  # the one source that needs torch

        site = site or Site.preset(self.scenario)
        made = generate_platform(site, self.trains, self.seed, self.scenario)
        return [Reading(made.source, made.table, {"Format": "generated"}, made.site)]

    def true_law(self) -> "Simulator":
        from necs.scenarios.platform import true_law

        return true_law(self.scenario)


class _BusyPlatform(_Platform):
    scenario = "busy_platform"


class _Concourse(_Platform):
    scenario = "concourse"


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
        settings, site = PreparationSettings.parse(options, "data"), site or Site.preset("platform")
        cache = user_path(self.cache or platformdirs.user_cache_path("necs"))
        parts = [prepare_cached(x, cache, site, settings, self.bad_rows) for x in self._files()]
        return assemble(parts, one_clock=True)

    def _files(self) -> list[Path]:
        path = self.find("the folder of Parquet files")
        return eindhoven.find_files(path, self.days)


class _Entry(Settings):
    """An entry of `data.sources`. Its other keys change those of its `preset`."""

    model_config = ConfigDict(extra="allow")

    preset: str = "file"
    path: Path | None = None
    site: Any = None
    split: Literal["train", "val", "test"] | None = None
    name: SourceName | None = None
    weight: PositiveFloat | None = None
    strangers: bool = False
    free_speed: PositiveFloat | None = None

    def open(self, root: Path | None, common: Mapping[str, Any]) -> tuple[Source, dict[str, Any]]:
        """Return its source and options. Its own keys go before those that are `common`."""
        own = dict(self.model_extra or {})
        if "step" in own:
            raise NecsError("all sources have one step; give it as data.step")
        if self.path is not None:
            is_pattern = root is not None and glob.has_magic(str(self.path))
            above = Path(glob.escape(str(root))) if is_pattern else root or Path()
            own["path"] = above / user_path(self.path)
        if self.split:
            own["shares"] = [float(split == self.split) for split in SPLITS]
        preset = read_preset("data", self.preset)
        if preset["source"] == "several":
            raise NecsError(f"preset={self.preset} has several sources itself; name another")
        return parse_config(merge(merge(preset, common), own))


class _Several(Source):
    has_entries = True
    path: Path | None
    only: Listed | None
    sources: dict[SourceName, _Entry | None]

    def read(self, site: Site | None) -> list[Reading]:
        (key, entry), *others = self._chosen().items()
        if others:
            raise NecsError(f"this takes one source at a time; add data.only={key}, or another")
        with about(f"in data.sources.{key}"):
            site = _site(entry.site) or site
            readings = entry.open(self._root(), {})[0].read(site)
        for reading in readings:
            reading.site = site or reading.site
        return readings

    def completed(self, options: Mapping[str, Any]) -> Mapping[str, Any]:
        ((key, entry),) = self._chosen().items()
        with about(f"in data.sources.{key}"):
            return entry.open(self._root(), _common(options))[1]

    def prepare(self, site: Site | None, options: Mapping[str, Any]) -> Dataset:
        common, opened, entries = _common(options), {}, {}
        for key, entry in self._chosen().items():  # all are checked before any is read
            with about(f"in data.sources.{key}"):
                opened[key] = entry, _site(entry.site) or site, *entry.open(self._root(), common)
        for key, (entry, own_site, source, own) in opened.items():
            with about(f"in data.sources.{key}"):
                data = source.prepare(own_site, own)
            told = entry.weight, entry.strangers, entry.free_speed
            entries[key] = Entry(data, entry.name or key, *told)
        return combine(entries)

    def whole_step(self, site: Site | None) -> float:
        each = (
            self.model_copy(update={"only": [key], "sources": {key: x}})
            for key, x in self._chosen().items()
        )
        return whole_step(reading.table for one in each for reading in one.read(site))

    def _root(self) -> Path | None:
        return None if self.path is None else user_path(self.path)

    def _chosen(self) -> dict[str, _Entry]:
        entries = {key: entry for key, entry in self.sources.items() if entry is not None}
        if not entries:
            raise NecsError("data.sources is empty; list your recordings as docs/training.md shows")
        names = {key: {key, entry.name or key} for key, entry in entries.items()}
        if unknown := set(self.only or ()).difference(*names.values()):
            raise NecsError(
                f"data.only={min(unknown)} is not valid: choose from {', '.join(names)}"
            )
        return {key: x for key, x in entries.items() if not self.only or names[key] & {*self.only}}


class _EthUcy(_OnDisk):
    has_entries = True
    download: Download = Download(name="eth_ucy")
    fold: eth_ucy.Fold

    def read(self, site: Site | None) -> list[Reading]:
        """Return the test scene. The others have coordinates of their own."""
        return self.read_split("test", site)

    def read_split(self, split: str, site: Site | None) -> list[Reading]:
        wanted, entries = "test" if split == "all" else split, self._as_several().sources.values()
        parts = (entry.open(None, {})[0] for entry in entries if entry and entry.split == wanted)
        return [reading for part in parts for reading in part.read(site)]

    def prepare(self, site: Site | None, options: Mapping[str, Any]) -> Dataset:
        return self._as_several().prepare(site, options)

    def _as_several(self) -> _Several:
        sources = eth_ucy.entries(self.find("the folder of its files"), self.fold)
        return _Several.parse({"path": None, "only": None, "sources": sources}, "data")


def _common(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that hold for all entries, which always include the step."""
    return {"step": STEP} | {key: x for key, x in options.items() if x is not None}


_SOURCES: dict[str, type[Source]] = {
    "busy_platform": _BusyPlatform,
    "concourse": _Concourse,
    "eindhoven": _Eindhoven,
    "eth_ucy": _EthUcy,
    "example": _Example,
    "file": _File,
    "grand_central": _GrandCentral,
    "platform": _Platform,
    "several": _Several,
}


def load_data(name: str, *, site: SiteLike = None, **changes: Any) -> Dataset:
    """Read, clean, resample, cut and split tracks, as `data=NAME` does on the command line.

    Args:
        name: A preset of `conf/data`. `file` reads your own tracks, and `platform` is synthetic.
        site: A site, the name of one, or a floor plan. By default it is the recording's own, or
            else an outline around the tracks.
        **changes: Keys of the preset, such as `path="tracks.csv"` or `frame_rate=25`, with nested
            keys as dictionaries. `necs inspect --help` explains each, with its unit.

    Returns:
        The data set.
    """
    source, options = parse_config(merge(read_preset("data", name), changes))
    return source.prepare(_site(site), options)


def load_recordings(
    path: str | os.PathLike[str], *, site: SiteLike = None, **changes: Any
) -> list[Recording]:
    """Read tracks as they are, without cleaning or resampling them.

    Args:
        path: A file, a folder or a pattern.
        site: A site, the name of one, or a floor plan. By default it is the recording's own, or
            else an outline around the tracks.
        **changes: The reading options of `data=file`, such as `unit="cm"` or `frame_rate=25`.

    Returns:
        A recording in s and m for each one that the files hold, all on one site.
    """
    return as_recordings(read_recordings(path, read_options(**changes)), _site(site))


def download_data(
    name: str,
    folder: str | os.PathLike[str],
    *,
    progress: bool = False,
    mirror: str | None = None,
    **changes: Any,
) -> list[Path]:
    """Fetch those files of a public data set that a folder lacks.

    From then on, the preset reads them when it is given no `path`.

    Args:
        name: A preset of `conf/data`, such as `lyon`.
        folder: Where the files go.
        progress: Whether to show a progress bar.
        mirror: The address of a server to ask in place of GitHub.
        **changes: Keys of the preset, such as `days=[1, 10]` for `eindhoven`.

    Returns:
        All files of the data set, whether fetched now or earlier.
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
    """Check a `data` config, and part it into its source and its `PreparationSettings`."""
    own = dict(config)
    if (name := own.pop("source", None)) not in _SOURCES:
        raise NecsError(f"data.source={name} is not valid: choose from {', '.join(_SOURCES)}")
    options = {key: own.pop(key) for key in PreparationSettings.model_fields if key in own}
    if not _SOURCES[name].has_entries:
        PreparationSettings.check(options)
    return _SOURCES[name].parse(own, "data"), options


def read_options(**changes: Any) -> ReadOptions:
    preset = read_preset("data", "file")
    defaults = {key: preset[key] for key in ReadOptions.model_fields}
    return ReadOptions.parse(merge(defaults, changes), "data")


def splits_of(readings: Sequence[Reading]) -> list[str] | None:
    """Return the split of each reading, if the user's folders assign them."""
    splits = [reading.split for reading in readings if reading.split]
    if splits and (loose := [reading.name for reading in readings if not reading.split]):
        raise NecsError(
            f"{loose[0]} lies outside the folders train, val and test; move it into one"
        )
    return splits or None


def _site(site: SiteLike | Mapping[str, Any]) -> Site | None:
    if isinstance(site, Mapping):
        return Site.from_dict({"name": "your site"} | dict(site))
    if not isinstance(site, Site | str | os.PathLike | None):
        raise NecsError(f"site={site} is not valid: name a site or its file")
    return site if site is None or isinstance(site, Site) else load_site(site)
