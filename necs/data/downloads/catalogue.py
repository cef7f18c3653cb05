"""The data sets that are fetched from a fixed commit, and where each was last downloaded to."""

import logging
import os
from pathlib import Path
from typing import Any

import platformdirs
import yaml

from necs.data.downloads import git, web
from necs.errors import NecsError
from necs.files.disk import atomic, user_path
from necs.files.settings import Settings

log = logging.getLogger(__name__)

_FILES = "https://raw.githubusercontent.com"
_REPOSITORIES = "https://github.com"


def read_catalogue() -> dict[str, dict[str, Any]]:
    return yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())


def require_listed(name: str | None) -> str:
    if name not in (names := read_catalogue()):
        raise NecsError(
            "this data has no download; choose data= from "
            + ", ".join(sorted([*names, "eindhoven"]))
        )
    return str(name)


def download(name: str, folder: Path, *, mirror: str | None, progress: bool) -> list[Path]:
    """Fetch the files of a data set that `folder` lacks, and return all of them.

    A `mirror` serves single files as MIRROR/OWNER/REPOSITORY/COMMIT/PATH, and a git repository as
    MIRROR/OWNER/REPOSITORY. The checksums hold for it too.
    """
    entry = read_catalogue()[name]
    repository, commit, paths = entry["repository"], entry["commit"], []
    for local, file in entry.get("files", {}).items():
        url = f"{(mirror or _FILES).rstrip('/')}/{repository}/{commit}/{file['path']}"
        remote = web.RemoteFile(url, file["checksum"], file["size"])
        web.fetch(remote, folder / local, progress=progress)
        paths.append(folder / local)
    for local, place in entry.get("folders", {}).items():
        address = f"{_git_host(mirror)}/{repository}"
        git.fetch(git.RemoteFolder(address, commit, place["path"], place["tree"]), folder / local)
        paths += sorted((folder / local).glob("[!.]*"))
    log.info("The data is by %s. Please cite it where you use it.", entry["credit"])
    return paths


def _git_host(mirror: str | None) -> str:
    if mirror and (path := user_path(mirror)).is_dir():
        return str(path.resolve())  # as git runs in a folder of its own
    return (mirror or _REPOSITORIES).rstrip("/")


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
