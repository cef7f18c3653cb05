"""The table with which a sweep ends: a row for each configuration, with its seeds pooled."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from necs.errors import NecsError
from necs.files.disk import user_path, write_table
from necs.files.text import parse_yaml
from necs.models.variational import ACTIVE
from necs.report.charts import panels
from necs.report.legends import with_legend
from necs.report.page import (
    Cell,
    Grid,
    Section,
    colours_of,
    house_style,
    plain,
    save_figure,
    write_page,
)
from necs.report.training import LATENT_TERM, TERM_TITLES, loss_terms, mark_active_latents
from necs.store.storage import numbered_runs
from necs.store.sweeps import SEED, SweptJob, by_configuration, finished_jobs, short_keys

STEM = "sweep"
_ENDS = "_low", "_high"
_TITLES = TERM_TITLES | {"seconds": "Time (s)"}
_POOLED = (
    "Each row is one configuration. Where it has several runs, a number is their mean, with the "
    "95 % interval of that mean by Student's t."
)
_TRAINED = (
    "The terms are those of the stored weights on the validation data, and the time is that of "
    f"training. A latent dimension is active if its KL divergence is over {ACTIVE:g} nats. The "
    "loss holds the free bits and the weights of its terms, and its windows have the first rollout "
    "length. So where those differ, compare the position error, or give this folder to necs "
    "evaluate as simulators=."
)
_LATENTS = (
    "The KL divergence of each latent dimension on the validation data, from the most used to the "
    "least, as the mean over a configuration's runs."
)


@house_style()
def write_sweep(folder: str | PathLike[str]) -> pd.DataFrame:
    """Write a sweep's table into its folder, as `sweep.csv` and `sweep.html`.

    Args:
        folder: The `out` of a command with `--multirun`.

    Returns:
        A row for each configuration, with the options that differ, the numbers of its `jobs`, and
        its count of `runs`. Then come the validation terms of a training and the `seconds`, each
        as the mean over the runs, with its 95 % interval in `…_low` and `…_high`.
    """
    sweep = user_path(folder)
    if not (groups := by_configuration(finished_jobs(sweep))):
        raise NecsError(f"{sweep} holds no finished job of a sweep; name the out= of a --multirun")
    runs = {
        name: pd.DataFrame([_outcome(job, run) for job in jobs for run in job.runs])
        for name, jobs in groups.items()
    }
    table = pd.DataFrame([_row(jobs, runs[name]) for name, jobs in groups.items()])
    write_table(table, sweep / f"{STEM}.csv")
    notes = [_TRAINED] * ("loss" in table)
    listed = {job.folder for jobs in groups.values() for job in jobs}
    lost = ", ".join(x.name for x in numbered_runs(sweep) if x not in listed)
    warnings = [f"Warning: Job(s) {lost} failed or have not ended, and are left out."] * bool(lost)
    grid = _grid(table, sweep)
    sections = [Section("Configurations", _POOLED, grid=grid, paragraphs=notes, warnings=warnings)]
    if not (latents := _spectra(runs)).empty:
        write_table(latents, sweep / f"{STEM}_latents.csv")
        save_figure(figure := _latents_figure(latents), sweep / f"{STEM}_latents")
        sections.append(Section("Latent dimensions", _LATENTS, figures=[figure]))
    write_page(sweep / f"{STEM}.html", f"Sweep: {sweep.resolve().name}", sections)
    return table


def as_lines(table: pd.DataFrame) -> str:
    """Return the table for a terminal."""
    shown = table[["jobs", *_options(table)]].rename(columns=short_keys(_options(table)))
    for name in _measured(table):
        shown[name] = [" ".join(_numbers(row, name)).strip() for _, row in table.iterrows()]
    return shown.to_string(index=False)


def _outcome(job: SweptJob, run: Path) -> dict[str, float]:
    """Return the validation terms of a run's stored weights, and its time."""
    if not (file := run / "logs/metrics.csv").is_file():
        return {"seconds": job.seconds or np.nan}
    history = pd.read_csv(file)
    validated = history.filter(regex="^val/").dropna(how="all")
    kept = validated.ffill().iloc[-1]
    if best := _chosen_by(job):
        kept = validated.loc[validated[f"val/{best}"][history["step"] > 0].idxmin()]
    latents = kept.filter(regex=f"^val/{LATENT_TERM}$").index.str.removeprefix("val/")
    terms = {name: kept[f"val/{name}"] for name in (*loss_terms(history), *latents)}
    return terms | {"seconds": history["seconds"].max()}


def _chosen_by(job: SweptJob) -> str | None:
    """Return the metric whose lowest value decided which weights were stored, if not the last."""
    model = parse_yaml((job.folder / "config.yaml").read_bytes())["model"]
    return model.get("training", {}).get("keep_best")


def _row(jobs: Sequence[SweptJob], runs: pd.DataFrame) -> dict[str, object]:
    row: dict[str, object] = {key: x for key, x in jobs[0].options.items() if key != SEED}
    row |= {"jobs": " ".join(job.folder.name for job in jobs), "runs": len(runs)}
    for name, values in runs.drop(columns=runs.filter(regex=f"^{LATENT_TERM}$")).items():
        mean, half = values.mean(), stats.t.ppf(0.975, values.count() - 1) * values.sem()
        # Of the shipped terms, only a log-likelihood can be negative.
        least = 0 if name in _TITLES.keys() - {"loss", "reconstruction"} else -np.inf
        row |= {name: mean, f"{name}_low": np.maximum(mean - half, least)}
        row[f"{name}_high"] = mean + half
    return row


def _options(table: pd.DataFrame) -> list[str]:
    return list(table.columns[: table.columns.get_loc("jobs")])


def _measured(table: pd.DataFrame) -> list[str]:
    return sorted((x for x in table if f"{x}_low" in table), key=lambda name: name == "seconds")


def _numbers(row: pd.Series, name: str) -> tuple[str, str]:
    """Return a mean and its interval as text."""

    def text(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    low, high = (row[name + end] for end in _ENDS)
    interval = f"[{text(low)}, {text(high)}]" if high > low else ""
    return "–" if pd.isna(row[name]) else text(row[name]), interval


def _grid(table: pd.DataFrame, sweep: Path) -> Grid:
    options, measured, rows = _options(table), _measured(table), []
    for _, row in table.iterrows():
        page = f"{row['jobs'].split()[0]}/report.html"
        jobs = Cell(row["jobs"].replace(" ", ", "), link=page * (sweep / page).is_file())
        numbers = (Cell(*_numbers(row, name)) for name in measured)
        rows.append([jobs, *(Cell(row[key]) for key in options), *numbers])
    titles = (_TITLES.get(name, name) for name in measured)
    keys = (key.replace("_", " ") for key in short_keys(options).values())  # so that they wrap
    return Grid(["Jobs", *keys, *titles], rows)


def _spectra(runs: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return `configuration, rank, kl`. Each run orders its dimensions in its own way."""
    rows = [
        (name or "all runs", rank, kl)
        for name, own in runs.items()
        for rank, kl in enumerate(-np.sort(-own.filter(regex=f"^{LATENT_TERM}$")).mean(0), 1)
    ]
    return pd.DataFrame(rows, columns=["configuration", "rank", "kl"])


def _latents_figure(latents: pd.DataFrame) -> Figure:
    colours = colours_of(latents["configuration"].unique())
    figure, (axes,) = panels(1, height=3 + 0.18 * len(colours))
    for name, rows in latents.groupby("configuration", sort=False):
        axes.plot(rows["rank"], rows["kl"], ".-", color=colours[name], label=plain(name))
    mark_active_latents(axes)
    axes.set(xlabel="latent dimension, by rank")
    axes.locator_params("x", integer=True)
    return with_legend(figure)
