"""Files over HTTP: tried again, resumed where they broke off, and checked before they are named."""

import hashlib
import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from necs.errors import NecsError
from necs.machine.progress import ProgressBar

if TYPE_CHECKING:
    import requests

log = logging.getLogger(__name__)

T = TypeVar("T")

TIMEOUT = 60  # s without an answer
_TRIES = 5
_LONGEST_WAIT = 600  # s
_CHUNKS = 1000  # of a file; a broken connection loses the one that is on its way
_PASSING = (408, 429, 500, 502, 503, 504)
_PARTIAL, _BEYOND_THE_END = 206, 416


@dataclass(frozen=True)
class RemoteFile:
    url: str
    checksum: str  # such as sha256:…
    size: int | None = None  # bytes

    def is_at(self, path: Path) -> bool:
        if not path.is_file() or self.size not in (None, path.stat().st_size):
            return False
        algorithm, _, expected = self.checksum.partition(":")
        with path.open("rb") as file:
            return hashlib.file_digest(file, algorithm).hexdigest() == expected


def read(url: str) -> bytes:
    def attempt() -> bytes:
        with _get(url, {}) as answer:
            return answer.content

    return persist(attempt)


def fetch(remote: RemoteFile, target: Path, *, progress: bool) -> None:
    """Bring a file to `target`, unless it is there whole. The caller has locked the folder."""
    transfer = _Transfer(remote, target, progress)
    if remote.is_at(target):
        transfer.partial.unlink(missing_ok=True)
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        persist(transfer.attempt)
        transfer.partial.replace(target)
    except NecsError as error:
        raise NecsError(
            f"{target.name} was not downloaded: {error}. Repeat the command later; it goes on "
            "from what has arrived"
        ) from None
    finally:
        # A beginning is kept only if the next try can build on it.
        if not (transfer.received and transfer.resumable):
            transfer.partial.unlink(missing_ok=True)


class _Transfer:
    def __init__(self, remote: RemoteFile, target: Path, progress: bool) -> None:
        self.remote, self.name, self.progress = remote, target.name, progress
        self.partial = target.with_name(f".{target.name}.partial")
        self.resumable = True  # until the server ignores a range

    @property
    def received(self) -> int:
        return self.partial.stat().st_size if self.partial.exists() else 0

    def attempt(self) -> None:
        start = self.received
        try:
            self._receive(start)
        except Setback as setback:
            setback.advanced = self.resumable and self.received > start
            raise
        if not self.remote.is_at(self.partial):
            self.partial.unlink(missing_ok=True)
            raise Setback("its checksum is wrong")

    def _receive(self, start: int) -> None:
        # A range counts bytes as they are sent, so they must not be compressed on the way.
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
        with _get(self.remote.url, headers) as answer:
            if answer.status_code == _BEYOND_THE_END:  # all has arrived, or something else has
                return
            if start and answer.status_code != _PARTIAL:
                start, self.resumable = 0, False
            self._store(answer, start)

    def _store(self, answer: "requests.Response", start: int) -> None:
        size = self.remote.size
        bar = ProgressBar(
            desc=self.name,
            total=size,
            initial=start,
            unit="B",
            unit_scale=True,
            disable=not self.progress,
        )
        with bar, self.partial.open("ab" if start else "wb") as file:
            for chunk in answer.iter_content((size or 2**20) // _CHUNKS + 1):
                bar.update(file.write(chunk))
                if size is not None and file.tell() > size:  # not our file, and perhaps endless
                    return
            file.flush()
            os.fsync(file.fileno())


@contextmanager
def _get(url: str, headers: Mapping[str, str]) -> Iterator["requests.Response"]:
    import requests

    headers = {"User-Agent": user_agent(), **headers}
    try:
        with requests.get(url, headers=headers, stream=True, timeout=TIMEOUT) as answer:
            _require_success(answer)
            yield answer
    except requests.RequestException as error:
        if isinstance(error, ValueError):  # as all complaints about the address are
            raise NecsError(f"{url} is no web address") from None
        raise Setback(f"the connection failed ({type(error).__name__})") from None


def _require_success(answer: "requests.Response") -> None:
    if answer.ok or answer.status_code == _BEYOND_THE_END:
        return
    reason = f"the server answered {answer.status_code}"
    wait = _seconds_to_wait(answer.headers.get("Retry-After", ""))
    if answer.status_code in _PASSING or wait is not None:
        raise Setback(reason, wait=wait)
    raise NecsError(reason)


def _seconds_to_wait(retry_after: str) -> float | None:
    """Read the header, which holds either seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(retry_after):
            return max(0, mktime_tz(date) - time.time())
    return None


def user_agent() -> str:
    """Zenodo throttles the anonymous default of `requests`."""
    return f"necs/{version('necs')}"


class Setback(Exception):
    """A failed try. The server may ask to `wait`, in s. A try that `advanced` is not counted."""

    def __init__(self, reason: str, *, wait: float | None = None, advanced: bool = False) -> None:
        super().__init__(reason)
        self.wait, self.advanced = wait, advanced


def persist(attempt: Callable[[], T]) -> T:
    """Return the first result of `attempt`, with growing pauses between its setbacks."""
    failures = 0
    while True:
        try:
            return attempt()
        except Setback as setback:
            failures += not setback.advanced
            if failures == _TRIES:
                raise NecsError(f"{setback}, in the last of {_TRIES} tries") from None
            wait = 2 ** (failures - 1) if setback.wait is None else setback.wait
            if wait > _LONGEST_WAIT:
                raise NecsError(f"{setback}, and asks to wait {wait / 60:,.0f} minutes") from None
            log.info("Trying again in %.3g s, as %s.", wait, setback)
            time.sleep(wait)
