"""The files of a forecast: its rows, its metrics, its figures and its page."""

from os import PathLike

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from shapely.plotting import patch_from_polygon

from necs.data.sites import PROPOSED
from necs.files.disk import user_path, write_json, write_table
from necs.forecasting.density import CELL
from necs.forecasting.forecast import Forecast
from necs.forecasting.observing import SLACK
from necs.forecasting.origins import STEADY
from necs.forecasting.scores import REGIONS
from necs.geometry.site import Site
from necs.recording import Recording, on_the_plan
from necs.report.charts import panels
from necs.report.field_charts import density_maps
from necs.report.forecast_text import HOW_TO_READ, NAMES, describe, describe_density, scores
from necs.report.legends import INK, Keys, with_legend
from necs.report.page import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Cell,
    Grid,
    Section,
    house_style,
    plain,
    save_figure,
    write_page,
)

_COLOURS = {"representative": GREEN, "fair": BLUE, STEADY: ORANGE}
_SCENES, _FANS, _DRAWN = 4, 8, 30  # the most that are drawn: origins, people's fans, and samples
_FANS_TEXT = (
    f"Up to {_FANS} people in each scene have their futures drawn, and the others only their "
    "past. The scenes are spread evenly over the origins, and are not chosen for their errors."
)
_ERRORS_TEXT = (
    "On the left, a solid line is the mean error of a sample, and a dashed one that of the nearest "
    "sample at that time. On the right, the curves are of the 50 and 90 % regions. One that lies "
    "below its grey line means that the forecast is too sure."
)


@house_style()
def write_forecast(found: Forecast, out: str | PathLike[str]) -> None:
    """Write `forecasts.csv`, `metrics.json`, `report.html` and the folder `figures`.

    Args:
        found: What `forecast` returned.
        out: The folder to write into.
    """
    out, site = user_path(out), found._recordings[0].site
    write_table(_as_written(found.table, site), out / "forecasts.csv")
    write_json({"pick": found._options.pick, **found.metrics}, out / "metrics.json")
    parts = {"fans": ("Pasts, futures and the truth", _FANS_TEXT, _fans_figure(found))}
    if not found.errors.empty:
        write_table(found.errors, out / "figures/errors.csv")
        parts["errors"] = "The error against the horizon", _ERRORS_TEXT, _errors_figure(found)
    if not found._density.empty:
        write_table(_as_written(found._density, site), out / "figures/density.csv")
        parts["density"] = (
            "The expected density",
            "It is that of the fair draws.",
            _density_figure(found),
        )
    sections = [_summary(found)]
    for name, (title, text, figure) in parts.items():
        save_figure(figure, out / "figures" / name)
        sections.append(Section(title, text, figures=[figure]))
    write_page(
        out / "report.html",
        f"Forecast: {', '.join(x.source for x in found._recordings[:3])}",
        sections,
    )


def _as_written(table: pd.DataFrame, site: Site) -> pd.DataFrame:
    return on_the_plan(table, site).round({"x": 4, "y": 4})


def _summary(found: Forecast) -> Section:
    table, (text, *more) = scores(found.metrics), describe(found)
    rows = [
        [Cell(str(title)), *(Cell("–" if pd.isna(x) else f"{x:.3f}") for x in row)]
        for title, row in table.iterrows()
    ]
    return Section(
        "Summary",
        text,
        paragraphs=[*more, *describe_density(found)],
        warnings=[f"Warning: {warning}" for warning in found.warnings],
        grid=Grid(["", *table], rows) if rows else None,
        notes=[HOW_TO_READ] * bool(rows),
    )


def _fans_figure(found: Forecast) -> Figure:
    by = [name for name in ("recording", "origin") if name in found.table]
    scenes = list(found.table.groupby(by, observed=True).indices.items())
    count, keys = min(_SCENES, len(scenes)), Keys()
    figure, grid = panels(count, columns=2, height=4.2)
    for number, axes in enumerate(grid):
        rows = found.table.iloc[scenes[int((number + 0.5) * len(scenes) / count)][1]]
        source = rows["recording"].iloc[0] if "recording" in rows else found._recordings[0].source
        _scene(axes, found, next(x for x in found._recordings if x.source == source), rows, keys)
    return with_legend(figure, keys)


def _scene(
    axes: Axes, found: Forecast, recording: Recording, rows: pd.DataFrame, keys: Keys
) -> None:
    options, origin, tracks = found._options, rows["origin"].iloc[0], recording.table
    ahead = (tracks["t"] - origin) / (options.step or 1)
    past = tracks[
        ahead.between(1 - options.observed - SLACK, SLACK) & tracks["id"].isin(rows["id"])
    ]
    now = past.groupby("id")[["x", "y"]].last()
    shown = now.index[:: -(-len(now) // _FANS)]
    truth = tracks[ahead.between(-SLACK, options.horizon + SLACK) & tracks["id"].isin(shown)]
    futures = rows[rows["id"].isin(shown) & (rows["sample"] < _DRAWN)].groupby(["id", "sample"])
    fans = [np.vstack([now.loc[who], path[["x", "y"]]]) for (who, _), path in futures]
    own = past["id"].isin(shown)
    fan = {"color": _COLOURS[options.pick], "linewidth": 0.6, "alpha": 0.45}
    lines = {
        "past": (_strokes(past[own]), {"color": GREY, "linewidth": 2}),
        "past of the others": (_strokes(past[~own]), {"color": "#BBBBBB", "linewidth": 0.7}),
        NAMES[options.pick]: (fans, fan),
        "what followed, where it is recorded": (
            _strokes(truth),
            {"color": "black", "linewidth": 1},
        ),
    }
    for label, (strokes, look) in lines.items():
        if strokes:
            axes.add_collection(LineCollection(strokes, **keys.line(label, **look)))
    dot = keys.line("position at the origin", marker="o", markersize=2.5, linestyle="")
    axes.plot(*now.to_numpy().T, color=INK, **dot)
    axes.set(
        title=plain(f"{recording.source}, from {origin:,.1f} s"), xlabel="x (m)", ylabel="y (m)"
    )
    if recording.site.name != PROPOSED:
        look = keys.area("floor", facecolor="#F3F3F3", edgecolor=GREY, linewidth=0.8)
        axes.add_artist(patch_from_polygon(recording.site.walkable, zorder=0, **look))
    axes.set_aspect("equal", adjustable="datalim")


def _strokes(rows: pd.DataFrame) -> list[np.ndarray]:
    return [track[["x", "y"]].to_numpy() for _, track in rows.groupby("id")]


def _errors_figure(found: Forecast) -> Figure:
    regions = [x for x in REGIONS if f"held_by_{x}" in found.errors]
    (figure, grid), keys = panels(1 + bool(regions)), Keys()
    for name, rows in found.errors.groupby("forecast", sort=False):
        colour, own = _COLOURS[str(name)], rows.set_index("lead")
        grid[0].plot(own["mean_error_m"], color=colour, marker=".", label=NAMES[str(name)])
        if name != STEADY:
            look = keys.line("the nearest sample", linestyle="--")
            grid[0].plot(own["least_error_m"], color=colour, **look)
        for share in regions if name == "fair" else ():
            grid[1].plot(own[f"held_by_{share}"], color=colour, marker=".")
            grid[1].axhline(
                share / 100, **keys.line("what a region promises", color=GREY, linewidth=0.8)
            )
            grid[1].set(ylabel="share of the truth in a region", ylim=(0, 1))
    grid[0].set(ylabel="error (m)", ylim=(0, None))
    for axes in grid:
        axes.set(xlabel="time ahead (s)", xlim=(0, None))
    return with_legend(figure, keys)


def _density_figure(found: Forecast) -> Figure:
    """Draw the last origin whose future is recorded, or else the last."""
    table = found._density
    last = (table.dropna() if "recorded" in table else table).iloc[-1]
    cells = table[(table["recording"] == last["recording"]) & (table["origin"] == last["origin"])]
    site = next(x.site for x in found._recordings if x.source == last["recording"])
    if site.name == PROPOSED:  # people may walk out of it
        site = Site(
            "field",
            shapely.box(*(cells[["x", "y"]].min() - CELL), *(cells[["x", "y"]].max() + CELL)),
            walled=False,
        )
    end = last["origin"] + found._options.horizon * (found._options.step or 0)
    titles = {
        "now": f"at the origin, {last['origin']:,.1f} s",
        "expected": f"expected at {end:,.1f} s",
        "recorded": f"recorded at {end:,.1f} s",
    }
    maps = {
        title: (site, cells.assign(density=cells[x])) for x, title in titles.items() if x in cells
    }
    return density_maps(maps, CELL)
