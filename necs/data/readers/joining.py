"""One crowd in several files: a file for each person, each hour or each sensor."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pandas as pd

from necs.data.readers.interface import Reading
from necs.errors import NecsError

_SEAM = 2.0  # s between the end of one file and the start of the next
_DATED = 1e9  # s; later times count from 1970, so the files share a clock


def crowds(readings: Mapping[Path, Reading]) -> dict[str, list[Reading]]:
    """Group the files by folder or, if each has a folder to itself, by split."""
    folders, splits = defaultdict(list), defaultdict(list)
    for file, reading in readings.items():
        folders[file.absolute().parent].append(reading)
        splits[reading.split or "all files"].append(reading)
    if len(folders) == len(readings):
        return splits
    short = len({folder.name for folder in folders}) == len(folders)
    return {folder.name if short else str(folder): files for folder, files in folders.items()}


def join(name: str, parts: Sequence[Reading]) -> Reading:
    """Put files on one clock. An id names one person, unless two files use it at one time."""
    if len({frozenset(part.table) for part in parts}) > 1:
        raise NecsError(f"the files of {name} differ in their columns, so they are not one crowd")
    table = pd.concat({part.name: part.table for part in parts}, names=["file", "row"])
    if table["id"].dtype == object:
        table["id"] = table["id"].astype(str)
    # Files that follow each other often both hold the rows at their seam.
    once = table[~table.duplicated()]
    said = f"{len(parts):,} files on one clock"
    if _ids_clash(once):
        once = _apart(table)
        said += "; they use the same ids at the same time, so each file has its own people"
    return replace(
        parts[0],
        name=name,
        table=once.set_axis(range(1, len(once) + 1)),
        understood=parts[0].understood | {"One crowd": said},
        assumed=set().union(*(part.assumed for part in parts)),
        warnings=list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )


def _apart(table: pd.DataFrame) -> pd.DataFrame:
    """Put the file's name before ids, and before group labels if a file holds whole groups."""
    files = table.index.get_level_values("file").to_series(index=table.index) + ":"
    several = table.groupby("file")["id"].nunique().max() > 1
    names = table.columns.intersection(["id", "group"] if several else ["id"])
    return table.assign(
        **{name: (files + table[name].astype(str)).where(table[name].notna()) for name in names}
    )


def _ids_clash(table: pd.DataFrame) -> bool:
    spans = table.groupby(["id", "file"])["t"].agg(["min", "max"]).sort_values("min")
    return bool((spans["min"] <= spans.groupby("id")["max"].shift()).any())


def sign_of_one_crowd(parts: Sequence[Reading]) -> str | None:
    """Return why files that were read as separate recordings may be one."""
    if len(parts) < 2:
        return None
    if all(part.table["id"].nunique() == 1 for part in parts):
        return "each holds one person"
    spans = sorted((part.table["t"].min(), part.table["t"].max()) for part in parts)
    seams = [later[0] - earlier[1] for earlier, later in pairwise(spans)]
    if all(0 <= seam <= _SEAM for seam in seams):
        return "each begins where another ends"
    if spans[0][0] > _DATED and min(seams) < 0:
        return "they were recorded at the same time"
    return None
