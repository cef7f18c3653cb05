"""The table of the RiMEA tests, as a file and as a page."""

from collections.abc import Sequence
from os import PathLike

import pandas as pd

from necs.files.disk import user_path, write_table
from necs.report.page import Cell, Grid, Section, in_a_row, write_page

_KEY = (
    "A test passes if all of its values do. A criterion with * is that of necs, where the "
    "guideline gives no number. A dash means that people who should have arrived did not. Speeds "
    "on stairs, delays and the choice of a way follow rules that are the same for every simulator, "
    "so tests 2, 3, 5, 13 and 14 say little about the model itself."
)


def write_rimea(
    table: pd.DataFrame, out: str | PathLike[str], *, notes: Sequence[str] = ()
) -> None:
    """Write the results of the RiMEA tests as `rimea.csv` and `report.html`.

    Args:
        table: What `run_rimea` returned.
        out: The folder for the files.
        notes: Sentences that follow the report's opening one, for example to name the simulator.
    """
    out = user_path(out)
    write_table(table, out / "rimea.csv")
    rows = [
        [Cell(name), *map(Cell, cells), Cell(verdict, bold=verdict != "yes")]
        for name, *cells, verdict in as_text(table).itertuples(index=False)
    ]
    grid = Grid(["", "measure", "value", "criterion", "passes"], rows)
    sections = [
        Section("In short", summary(table), paragraphs=notes),
        Section("Tests", _KEY, grid=grid),
    ]
    write_page(out / "report.html", "RiMEA tests", sections)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return `test, measure, value, criterion, passes` as they are shown."""
    names = table["test"].astype(str) + " " + table["title"]
    values = [
        f"{round(x, 3) + 0.0:.3g}".replace("-", "−").replace("nan", "–") for x in table["value"]
    ]
    return table.assign(
        test=names.where(~names.duplicated(), ""),
        value=values,
        criterion=table["criterion"] + table["ours"].map({True: "*", False: ""}),
        passes=table["passes"].map({True: "yes", False: "no"}),
    )[["test", "measure", "value", "criterion", "passes"]]


def summary(table: pd.DataFrame) -> str:
    passes = table.groupby("test")["passes"].all()
    told, failed = (
        f"The simulator passes {passes.sum()} of {len(passes)} tests.",
        passes.index[~passes],
    )
    if len(failed):
        told += f" It fails test{'s' * (len(failed) > 1)} {in_a_row(map(str, failed))}."
    return told
