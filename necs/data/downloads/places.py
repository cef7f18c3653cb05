"""Where each data set was last downloaded to, so that its preset needs no `data.path`."""

import logging
import os
from pathlib import Path

import platformdirs

from necs.errors import NecsError
from necs.files.disk import atomic
from necs.files.settings import Settings

log = logging.getLogger(__name__)


class Download(Settings):
    """The keys `data.download`: a data set, and the folder of it that is read."""

    name: str | None = None
    part: str | None = None

    def find(self, what: str) -> Path:
        """Return what to read in place of a `data.path`, which would have named `what`."""
        if self.name is None:
            raise NecsError(f"data.path= is missing; name {what}")
        command, note = f"`necs download data={self.name}`", _note(self.name)
        if not note.is_file():
            raise NecsError(f"data.path= is missing; run {command} first, or name {what}")
        if not (folder := Path(os.fsdecode(note.read_bytes()))).is_dir():
            raise NecsError(f"the download in {folder} is gone; run {command}, or set data.path")
        if not (path := folder / (self.part or "")).exists():
            parts = sorted(x.name for x in folder.glob("[!.]*") if x.is_dir())
            choice = f"choose data.download.part from {', '.join(parts)}, or " if parts else ""
            raise NecsError(f"{folder} holds no {self.part}; {choice}run {command} again")
        log.info("Reading the download in %s", path)
        return path


def remember(name: str, folder: Path) -> None:
    try:
        with atomic(_note(name)) as partial:
            partial.write_bytes(os.fsencode(folder.resolve()))
    except OSError as error:
        log.warning(
            "Warning: the place of this download could not be noted (%s), so give it as data.path.",
            error,
        )


def _note(name: str) -> Path:
    return platformdirs.user_data_path("necs") / "downloads" / f"{name}.txt"
