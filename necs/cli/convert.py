"""`necs convert`."""

from typing import Any

import pandas as pd

from necs.cli.job import DataJob, last_of_tracks, write_trajectories
from necs.data.writers import Format
from necs.recording import COLUMNS


class _Convert(DataJob):
    format: Format

    @property
    def last_file(self) -> str:
        return last_of_tracks(self.format)


def run(config: dict[str, Any]) -> None:
    job = _Convert.parse(config)
    job.check_out()
    readings = job.source()[0].read(None)
    tables = [reading.table[list(COLUMNS)] for reading in readings]
    if len(readings) > 1:
        tables = [rows.assign(recording=x.name) for rows, x in zip(tables, readings, strict=True)]
    job.store(config)
    write_trajectories(pd.concat(tables), job.out, job.format)
