"""One flat folder of a git repository, without the repository's history or its other files."""

import hashlib
import logging
import os
import shutil
import subprocess
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from necs.data.downloads.web import TIMEOUT, Setback, persist, user_agent
from necs.errors import NecsError

log = logging.getLogger(__name__)

# Set inside a git hook, for instance, these would turn our commands on the user's own repository.
_OTHER_REPOSITORY = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY")


@dataclass(frozen=True)
class RemoteFolder:
    repository: str
    commit: str
    path: str
    tree: str  # git's hash of the names, modes and contents of its files

    def is_at(self, folder: Path) -> bool:
        if not folder.is_dir():
            return False
        entries = []
        for file in sorted(folder.iterdir(), key=lambda file: os.fsencode(file.name)):
            if file.is_file() and not file.name.startswith("."):
                mode = b"100755 " if file.stat().st_mode & 0o100 else b"100644 "
                content = _hash(b"blob", file.read_bytes())
                entries.append(mode + os.fsencode(file.name) + b"\0" + content)
        return _hash(b"tree", b"".join(entries)).hex() == self.tree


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
