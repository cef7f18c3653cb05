"""The data sets that are folders of a git repository: fetching one, and where each was put."""

import hashlib
import logging
import os
import shutil
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import platformdirs
import yaml

from necs.data.downloads import web
from necs.data.downloads.web import TIMEOUT, Setback, persist, user_agent
from necs.errors import NecsError
from necs.files.disk import atomic, user_path
from necs.files.settings import Settings

log = logging.getLogger(__name__)

# Set inside a git hook, for instance, these would turn our commands on the user's own repository.
_OTHER_REPOSITORY = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY")
_FILES = "https://raw.githubusercontent.com"
_REPOSITORIES = "https://github.com"
_PLAIN, _RUNNABLE = b"100644", b"100755"  # git's modes of files


@dataclass(frozen=True)
class RemoteFolder:
    repository: str
    commit: str
    path: str
    tree: str  # git's hash of the names, modes and contents of its files

    def is_at(self, folder: Path) -> bool:
        """Whether the folder has these names and contents, whatever its run bits are.

        Some mounts give that bit to every file, or to none. So the modes are also taken from the
        note that the download has left or, without one, to be all alike.
        """
        files = {os.fsencode(x.name): x for x in folder.glob("[!.]*") if x.is_file()}
        blobs = {name: _hash(b"blob", file.read_bytes()) for name, file in files.items()}
        shown = {x: _RUNNABLE if files[x].stat().st_mode & 0o100 else _PLAIN for x in files}
        alike = (dict.fromkeys(files, mode) for mode in (_PLAIN, _RUNNABLE))
        return any(_tree(x, blobs) == self.tree for x in (self._noted_modes(), *alike, shown))

    def note_modes(self, listing: str) -> None:
        """Keep what `git ls-tree -z` says of the files."""
        with suppress(OSError), atomic(_note(self.tree)) as note:
            note.write_bytes(os.fsencode(listing))

    def _noted_modes(self) -> dict[bytes, bytes]:
        with suppress(OSError):
            entries = _note(self.tree).read_bytes().split(b"\0")[:-1]
            return {entry.partition(b"\t")[2]: entry.partition(b" ")[0] for entry in entries}
        return {}


def _tree(modes: Mapping[bytes, bytes], blobs: Mapping[bytes, bytes]) -> str:
    entries = (b"%s %s\0%s" % (modes[x], x, blobs.get(x, b"")) for x in sorted(modes))
    return _hash(b"tree", b"".join(entries)).hex()


def _hash(kind: bytes, content: bytes) -> bytes:
    return hashlib.sha1(b"%s %d\0%s" % (kind, len(content), content)).digest()


def fetch(remote: RemoteFolder, target: Path) -> None:
    """Bring a folder to `target`, unless it is there whole. The caller has locked its parent."""
    work = target.absolute().with_name(f".{target.name}.partial")
    shutil.rmtree(work, ignore_errors=True)  # of a run that was killed
    if remote.is_at(target):
        return
    if shutil.which("git") is None:
        raise NecsError(f"{target.name} is fetched with git, which is not installed; install it")
    log.info(
        "Fetching %s from %s with git, which may take minutes.", remote.path, remote.repository
    )
    (files := work / "files").mkdir(parents=True)
    try:
        _check_out(remote, work, files)
        if target.exists():  # mend it, and leave alone whatever else the user keeps there
            for file in files.iterdir():
                file.replace(target / file.name)
        else:
            files.rename(target)
    except (NecsError, Setback) as error:
        raise NecsError(
            f"{target.name} was not downloaded: {error}. Repeat the command later"
        ) from None
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _check_out(remote: RemoteFolder, work: Path, files: Path) -> None:
    git = partial(_git, work)
    git("init", "--quiet", "--template=")
    git("remote", "add", "--", "origin", remote.repository)
    # The commit's listings come first. `read-tree` then asks for the files that it needs, at once.
    persist(partial(git, "fetch", "--depth=1", "--filter=blob:none", "origin", remote.commit))
    if git("rev-parse", f"{remote.commit}:{remote.path}") != remote.tree:
        raise NecsError("its checksum is wrong")
    persist(partial(git, f"--work-tree={files}", "read-tree", "-u", "--reset", remote.tree))
    remote.note_modes(git("ls-tree", "-z", remote.tree))


def _git(work: Path, *arguments: str) -> str:
    settings = {
        "core.autocrlf": "false",
        "core.attributesFile": os.devnull,
        "maintenance.auto": "false",
        "http.userAgent": f"git/2 ({user_agent()})",  # some hosts serve only names with git/
        "http.lowSpeedLimit": 1,
        "http.lowSpeedTime": TIMEOUT,
    }
    options = [word for key, value in settings.items() for word in ("-c", f"{key}={value}")]
    variables = {key: value for key, value in os.environ.items() if key not in _OTHER_REPOSITORY}
    done = subprocess.run(
        ["git", *options, *arguments],
        cwd=work,
        env=variables | {"GIT_TERMINAL_PROMPT": "0", "LC_ALL": "C"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        lines = done.stderr.splitlines() or [f"status {done.returncode}"]
        reason = next((line for line in lines if line.startswith("fatal:")), lines[0])
        raise Setback(f"git failed ({reason.removeprefix('fatal: ')[:200]})")
    return done.stdout.strip()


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
        fetch(RemoteFolder(address, commit, place["path"], place["tree"]), folder / local)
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
