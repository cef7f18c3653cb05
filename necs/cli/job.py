"""What all commands do: check their config, load data, and claim an output folder."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import field_validator

from necs.cli.folder import read_config, require_free, write_config
from necs.cli.scope import claim
from necs.data.dataset import Dataset
from necs.data.sites import PROPOSED, write_site
from necs.data.sources import Source, parse_config
from necs.data.writers import SUFFIXES, Format, write_tracks
from necs.errors import NecsError
from necs.files.disk import user_path
from necs.files.settings import Settings, merge
from necs.geometry.site import Site
from necs.machine.hashing import stable_hash
from necs.plans.files import site_from

log = logging.getLogger(__name__)


class Job(Settings):
    """The keys that every command has."""

    out: Path
    seed: int

    @field_validator("out")
    @classmethod
    def _expand_home(cls, out: Path) -> Path:
        return user_path(out)

    @property
    def last_file(self) -> str:
        """The file that the command writes last, without which its folder is unfinished."""
        return "report.html"

    def check_out(self, resumes_from: Path | None = None, others: tuple[str, ...] = ()) -> None:
        """Lock the output folder until the command ends.

        Refuse one that cannot be written, that another run is using, or that holds earlier results
        without the file that this command `resumes_from`. `others` names results of its own.
        """
        claim(self.out)
        if not (resumes_from and (self.out / resumes_from).exists()):
            require_free(self.out, self._digest(), self.last_file, others)

    def _digest(self) -> str:
        options = json.dumps(self.model_dump(exclude={"out"}), default=str)
        return f"{stable_hash(type(self).__name__, options):x}"

    @contextmanager
    def resumable(self) -> Iterator[None]:
        """Tell whoever interrupts the block how to go on."""
        try:
            yield
        except KeyboardInterrupt as interrupt:
            raise type(interrupt)(f"To resume, repeat the command with out={self.out}") from None

    def stored(self, group: str) -> dict[str, Any]:
        """Return a group of the config that an earlier command left in `out`, under its name."""
        return {key: value for key, value in read_config(self.out).items() if key == group}

    def store(self, config: Mapping[str, Any]) -> None:
        write_config(config, self._digest(), self.out)


class DataJob(Job):
    data: dict[str, Any]
    site: dict[str, Any] | None = None

    def source(self) -> tuple[Source, dict[str, Any]]:
        return parse_config({key: value for key, value in self.data.items() if key != "split"})

    def load_site(self) -> Site | None:
        return site_from(self.site) if self.site else None

    def prepare_data(self, **changes: Any) -> Dataset:
        return described(self.prepared(self.load_site(), changes))

    def prepared(self, site: Site | None, changes: Mapping[str, Any]) -> Dataset:
        source, options = self.source()
        return source.prepare(site, merge(options, changes))

    def store(self, config: Mapping[str, Any], site: Site | None = None) -> None:
        """Store a proposed `site` too, so that the user can correct it or pass it on."""
        super().store(config)
        if site is not None and site.name == PROPOSED and not (self.out / "site.yaml").exists():
            write_site(site, self.out / "site.yaml")
            log.info(
                "Wrote %s; edit it, and give it as site=. Its outline is no wall until you remove "
                "the line 'walled: false'.",
                self.out / "site.yaml",
            )

    def check_out(self, resumes_from: Path | None = None, others: tuple[str, ...] = ()) -> None:
        source = self.data.get("path")
        if source and self.out.resolve().is_relative_to(user_path(str(source)).resolve()):
            raise NecsError(
                f"out={self.out} lies inside data.path; choose a folder outside the data"
            )
        super().check_out(resumes_from, others)


def described(data: Dataset) -> Dataset:
    log_lines(data.summary() | {"Site": data.site.name})
    return data


def log_lines(lines: Mapping[str, str]) -> None:
    for name, line in lines.items():
        log.info("%s: %s", name, line)


def last_of_tracks(kind: Format) -> str:
    """Return a pattern for the one file of tracks, or for the numbered ones."""
    return f"trajectories*{SUFFIXES[kind]}"


def write_trajectories(table: pd.DataFrame, out: Path, kind: Format) -> None:
    for file in write_tracks(table, out / f"trajectories{SUFFIXES[kind]}"):
        log.info("Wrote %s", file)
