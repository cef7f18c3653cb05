"""Time the preparation of generated files with the schema and size of Eindhoven's first ten days.

Each figure is of `necs train data=eindhoven model=paper` in a process of its own, up to its first
optimiser step. The files take about 3 GB in the output folder, and preparing one 5 GB more.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROWS = 185_000_000
TRAIN_EVERY = 288_000  # ms; with 130 people and 470 rows each, ten days hold the published count
PEOPLE = 130
_TRAINS_A_GROUP = 64  # in one row group


def train_load(number: int) -> dict[str, np.ndarray]:
    """Most people alight and walk to the stairs at low x; the others wait. Sorted by person."""
    random = np.random.default_rng(number)
    start = np.c_[random.uniform(20, 74, PEOPLE), random.choice([1.5, -7.0], PEOPLE)]
    start[:, 1] += random.uniform(-1.5, 1.5, PEOPLE)
    speed = random.normal(1.1, 0.2, PEOPLE).clip(0.6) * (random.random(PEOPLE) < 0.85)
    rows = np.where(speed > 0, start[:, 0] / np.maximum(speed, 0.1) / 0.125, 1100).astype(int)
    person = np.repeat(np.arange(PEOPLE), rows)
    waits = random.choice([100, 100, 100, 200], len(person)) + random.integers(-3, 4, len(person))
    age = waits.cumsum()
    age -= age[rows.cumsum() - rows][person]
    noise = random.normal(0, 20, (2, len(person)))
    return {
        "time_ms": 2**31 + number * TRAIN_EVERY + random.integers(0, 150_000, PEOPLE)[person] + age,
        "object_identifier": number * PEOPLE + person,
        "x_position_mm": (1000 * start[person, 0] - speed[person] * age + noise[0]).astype("i4"),
        "y_position_mm": (1000 * start[person, 1] + noise[1]).astype("i4"),
    }


def generate(path: Path, rows: int, order: str) -> None:
    """Write at least `rows` rows, ordered by `person` or by `time`."""
    schema, trains, written = pa.table(train_load(0)).schema, 0, 0
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        while written < rows:
            group = []
            while written < rows and len(group) < _TRAINS_A_GROUP:
                load = pa.table(train_load(trains))
                group.append(load.sort_by("time_ms") if order == "time" else load)
                trains, written = trains + 1, written + len(load)
            writer.write_table(pa.concat_tables(group), row_group_size=2**26)


def start_training(file: Path, out: Path, run: str) -> tuple[float, float, float]:
    """Return the seconds until the data is ready and until a step is done, and GB at the former."""
    command = [sys.executable, "-u", "-c", "import sys, necs.cli; sys.exit(necs.cli.main())"]
    keys = [f"data.path={file}", f"data.cache={out / 'cache'}", f"out={out / run}"]
    command += ["train", "data=eindhoven", "model=paper", *keys]
    began, ready, memory = time.perf_counter(), np.nan, np.nan
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    printed = b""
    with subprocess.Popen(command, **pipes) as process:
        while chunk := process.stdout.read1():
            printed += chunk
            if np.isnan(ready) and b"Segments:" in printed:
                ready, memory = time.perf_counter() - began, peak_memory(process.pid)
            if b"step=" in printed:  # in the progress bar
                process.kill()
                return ready, time.perf_counter() - began, memory
    raise SystemExit(f"training did not start: {printed.decode()[-500:]}")


def peak_memory(process: int) -> float:
    """Return GB, on Linux."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/prepare_eindhoven"))
    parser.add_argument("--rows", type=int, default=ROWS)
    options = parser.parse_args()
    work = options.out / f"run-{os.getpid()}"
    work.mkdir(parents=True)
    for order in ("person", "time"):
        for rows in (options.rows // 10, options.rows):
            file = options.out / f"{order}-{rows}.parquet"
            if not file.exists():
                generate(file.with_suffix(".partial"), rows, order)
                file.with_suffix(".partial").rename(file)
            ready, _, memory = start_training(file, work, f"{file.stem}-first")
            _, again, _ = start_training(file, work, f"{file.stem}-second")
            print(
                f"{rows:>11,} rows by {order:<6}: prepared in {ready:.0f} s and {memory:.2f} GB; "
                f"a second run has made its first step after {again:.1f} s",
                flush=True,
            )
