"""Writing tracks as CSV, Parquet or Jülich text."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Literal

import pandas as pd

from necs.data.pedpy_objects import in_frames
from necs.data.readers.checks import parting_columns
from necs.errors import NecsError
from necs.files.disk import atomic, user_path, write_table
from necs.recording import Recording

Format = Literal["csv", "parquet", "juelich"]
SUFFIXES: dict[Format, str] = {"csv": ".csv", "parquet": ".parquet", "juelich": ".txt"}


def write_tracks(tracks: Recording | pd.DataFrame, path: str | os.PathLike[str]) -> list[Path]:
    """Write tracks as CSV, Parquet or Jülich text.

    Jülich text has only `id, frame, x, y, z`. Each sample or recording therefore gets a numbered
    file, and ids that are text get numbers, with their names in a file `….ids.csv`.

    Args:
        tracks: A recording, or a table with `id`, `t` in s and `x, y` in m.
        path: The file to write. It ends in `.csv`, `.parquet` or, for Jülich text, `.txt`.

    Returns:
        The files that were written.
    """
    table, file = tracks.table if isinstance(tracks, Recording) else tracks, user_path(path)
    match file.suffix.lower():
        case ".csv":
            write_table(table, file)
        case ".parquet":
            with atomic(file) as partial:
                table.to_parquet(partial, index=False)
        case ".txt":
            return _write_scenes(table, file)
        case _:
            raise NecsError(f"{file.name} must end in .csv, .parquet or .txt")
    return [file]


def _write_scenes(table: pd.DataFrame, path: Path) -> list[Path]:
    parting, written = parting_columns(table), []
    with ExitStack() as all_or_none:  # or the first few files would pass for a finished result
        if not parting:
            return _write_juelich(table, path, "", all_or_none)
        for number, (scene, rows) in enumerate(table.groupby(parting, sort=False)):
            title = ", ".join(f"{key} {value!r}" for key, value in zip(parting, scene, strict=True))
            file = path.with_stem(f"{path.stem}_{number}")
            written += _write_juelich(rows, file, title, all_or_none)
    return written


def _write_juelich(table: pd.DataFrame, path: Path, title: str, stack: ExitStack) -> list[Path]:
    framed = in_frames(table.sort_values(["id", "t"]))
    # PedPy takes the first frame rate and the last unit that it finds, wherever they stand.
    header = [
        f"framerate: {framed.rate:.15g} fps",
        *([f"frame 0 at {framed.start:.6f} s"] if framed.start else []),
        *([title] if title else []),
        "id frame x/m y/m z/m",
    ]
    with stack.enter_context(atomic(path)).open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"# {line}\n" for line in header)
        framed.table.assign(z=0).to_csv(file, sep=" ", header=False, index=False)
    if framed.names is None:
        return [path]
    write_table(framed.names, names := path.with_suffix(".ids.csv"))
    return [path, names]
