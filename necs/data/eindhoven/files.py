"""Finding and downloading the published files."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

from necs.core.errors import NecsError

log = logging.getLogger(__name__)

Days = tuple[int, int]  # the first and the last
_NAME = r"[\w-]*days_(\d+)_(\d+)\.parquet"
_RETRIES = 4
_TIMEOUT = 60  # s without an answer


def _chosen(names: Iterable[str], days: Days) -> list[str]:
    spans = {name: re.fullmatch(_NAME, name) for name in sorted(names)}
    return [n for n, m in spans.items() if m and int(m[1]) <= days[1] and int(m[2]) >= days[0]]


def find_files(path: Path, days: Days) -> list[Path]:
    """Return the file at `path`, or those in that folder that hold any of `days`."""
    if path.is_file():
        return [path]
    names = sorted(file.name for file in path.glob("*.parquet")) if path.is_dir() else []
    if any(re.fullmatch(_NAME, name) for name in names):
        names = _chosen(names, days)
        lacking = [
            day for day in range(days[0], min(days[1], 60) + 1) if not _chosen(names, (day, day))
        ]
        if names and lacking:
            log.warning(
                "Warning: %s has no file for %d of data.days, from day %d on.",
                path,
                len(lacking),
                lacking[0],
            )
    if not names:
        raise NecsError(
            f"{path} holds no Parquet file of days {days[0]} to {days[1]}; change data.path or "
            "data.days, or run `necs download data=eindhoven`"
        )
    return [path / name for name in names]


def download(record: str, days: Days, folder: Path, *, progress: bool) -> list[Path]:
    """Fetch the files of a Zenodo `record` that hold any of `days`, unless they are there whole."""
    import pooch
    import requests

    listed = _list_files(record)
    if not (names := _chosen(listed, days)):
        raise NecsError(f"{record} has no file of days {days[0]} to {days[1]}; change data.days")
    store = pooch.create(
        path=folder,
        base_url="",
        registry={name: listed[name][0] for name in names},
        urls={name: listed[name][1] for name in names},
        retry_if_failed=_RETRIES,
    )
    fetch = pooch.HTTPDownloader(progressbar=progress, timeout=_TIMEOUT, chunk_size=2**20)
    for name in names:
        try:
            store.fetch(name, downloader=fetch)
        except (requests.RequestException, ValueError) as error:
            why = "its checksum is wrong" if type(error) is ValueError else _brief(error)
            raise NecsError(
                f"{name} was not downloaded in {_RETRIES + 1} tries: {why}. Repeat the command "
                "later; finished files are kept"
            ) from None
    return [folder / name for name in names]


def _list_files(record: str) -> dict[str, tuple[str, str]]:
    """Return each file's checksum and address."""
    import requests
    from urllib3.util import Retry

    retry = Retry(_RETRIES, backoff_factor=0.5, status_forcelist=(429, 500, 502, 503, 504))
    try:
        with requests.Session() as session:
            session.mount(record, requests.adapters.HTTPAdapter(max_retries=retry))
            answer = session.get(record, timeout=_TIMEOUT)
        answer.raise_for_status()
        return {x["key"]: (x["checksum"], x["links"]["self"]) for x in answer.json()["files"]}
    except (KeyError, TypeError, requests.JSONDecodeError):
        raise NecsError(f"{record} does not list files as a Zenodo record does") from None
    except requests.RequestException as error:
        raise NecsError(
            f"{record} could not be read: {_brief(error)}. Check the connection and data.record"
        ) from None


def _brief(error: Exception) -> str:
    response = getattr(error, "response", None)
    if response is not None:
        return f"the server answered {response.status_code}"
    return f"the connection failed ({type(error).__name__})"
