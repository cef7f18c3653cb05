"""Tracks, measured or simulated."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from necs.errors import NecsError
from necs.geometry.site import Site
from necs.geometry.storeys import on_plans, storeys_of

COLUMNS = ("id", "t", "x", "y")
SCENE_COLUMNS = ("segment", "sample")


@dataclass(frozen=True, eq=False)
class Recording:
    """Tracks on a site, whether measured or simulated.

    Attributes:
        table: A row for each person and instant, with `id`, `t` in s and `x, y` in m. It is kept as
            a sorted copy, with any further columns. A simulated recording also has `segment` and
            `sample`, which tell apart scenes that share ids and times, and `simulated`, which is 0
            for replayed context.
        site: Where the tracks lie.
        source: A name for where they came from, used in messages and figures.
        warnings: Sentences that say why the simulator that made the tracks may be wrong here.
    """

    table: pd.DataFrame
    site: Site
    source: str
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        table = self.table
        if missing := [name for name in COLUMNS if name not in table]:
            raise NecsError(f"{self.source} lacks the columns {', '.join(missing)}")
        numbers = table[["t", "x", "y"]]
        if (numbers.dtypes != np.float64).any():  # a long simulation has no memory for a copy
            numbers = numbers.apply(pd.to_numeric, errors="coerce").astype(float)
        if (bad := ~np.isfinite(numbers).all(axis=1) | table["id"].isna()).any():
            row = table.loc[bad, list(COLUMNS)].iloc[0].to_dict()
            raise NecsError(f"{self.source} has a missing or non-finite value in the row {row}")
        if any(table[name].dtype.kind in "mM" for name in numbers):
            raise NecsError(f"{self.source} must give t as a number of seconds")
        key = [*(name for name in SCENE_COLUMNS if name in table), "id", "t"]
        table = table.assign(**numbers).sort_values(key, ignore_index=True)
        same_time = table["t"].diff().eq(0)  # rows that are alike lie together by now
        twice = table[same_time | same_time.shift(-1, fill_value=False)].duplicated(key)
        if twice.any():
            twice = twice.index[twice]
            person, time = table.loc[twice, "id"].iloc[0], table.loc[twice, "t"].iloc[0]
            raise NecsError(f"{self.source} has two rows for person {person} at {time:g} s")
        object.__setattr__(self, "table", table)


def require_one_scene(recording: Recording) -> None:
    table = recording.table
    if any(column in table and table[column].nunique() > 1 for column in SCENE_COLUMNS):
        raise NecsError(f"{recording.source} holds several scenes; make a recording of each")


def on_the_plan(table: pd.DataFrame, site: Site, x: str = "x", y: str = "y") -> pd.DataFrame:
    """Return a table with its columns `x` and `y` in the coordinates of the site's plan.

    On a site with storeys, a further column says on which one's plan they lie.
    """
    if storeys_of(site):
        storey, points = on_plans(site, table[[x, y]].to_numpy(float))
        return table.assign(**{x: points[:, 0], y: points[:, 1], f"{x[:-1]}storey": storey})
    return table.assign(**{x: table[x] + site.origin[0], y: table[y] + site.origin[1]})


def keep_ids_apart(tables: Mapping[str, pd.DataFrame]) -> list[pd.DataFrame]:
    """Return the tables as they are or, if any two share an id, with ids such as `name:7`."""
    people = [table["id"].drop_duplicates() for table in tables.values()]
    kinds = {pd.api.types.is_numeric_dtype(ids) for ids in people}
    if len(kinds) == 1 and not pd.concat(people).duplicated().any():
        return list(tables.values())
    return [table.assign(id=f"{name}:" + table["id"].astype(str)) for name, table in tables.items()]
