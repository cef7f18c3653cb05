"""The data sets that are fetched from a fixed commit of a public repository."""

import logging
from pathlib import Path
from typing import Any

import yaml

from necs.data.downloads import git, web
from necs.errors import NecsError
from necs.files.disk import user_path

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
