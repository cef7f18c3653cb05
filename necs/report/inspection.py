"""A first look at recordings and floor plans: what was understood, and pictures to check it by."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from necs.data.cleaning import Cleaning, CleaningCounts, clean
from necs.data.readers.checks import waits, walking_speeds
from necs.data.readers.interface import Reading
from necs.files.disk import atomic
from necs.plans.plan import Plan
from necs.recording import Recording
from necs.report.fonts import make_legible
from necs.report.maps import draw_site, map_panels, strokes, time_step
from necs.report.page import (
    BLUE,
    GREEN,
    ORANGE,
    PALETTE,
    Section,
    house_style,
    plain,
    save_png,
    write_page,
)

_MOST_ROWS = 150_000  # that are drawn
_MOST_PEOPLE = 600
WOULD_STOP = "Training would stop"

_HOW_TO_READ = (
    "The map shows the tracks on the site, with a dot where each ends. They should lie on the "
    "white floor, and dots far from any door can mark people whom the tracker lost. The curve "
    "counts the people in view. In the histogram of speeds, free walking makes a peak near 1.3 "
    "m/s and standing one near 0. A peak far from these can mean a wrong unit or frame rate."
)
_MOST_NUMBERED = 40


def summarise(readings: Sequence[Reading], cleaning: Cleaning) -> dict[str, Any]:
    """Return the figures of all recordings before cleaning, and of each if there are several."""
    tables = [reading.table for reading in readings]
    speed, wait = (np.concatenate(list(map(of, tables))) for of in (walking_speeds, waits))
    points = pd.concat(table[["x", "y"]] for table in tables)
    moving = [clean(table, cleaning)[1] for table in tables if table["id"].duplicated().any()]
    summary = {
        "people": sum(table["id"].nunique() for table in tables),
        "rows": sum(map(len, tables)),
        "duration_s": float(sum(table["t"].max() - table["t"].min() for table in tables)),
        "median_speed": float(np.median(speed)) if len(speed) else None,
        "median_interval_s": float(np.median(wait)) if len(wait) else None,
        "most_at_once": max(int(table["t"].value_counts().max()) for table in tables),
        **{f"{axis}_range_m": points[axis].agg(["min", "max"]).tolist() for axis in "xy"},
        "cleaning": asdict(reduce(add, moving)) if moving else None,
        "warnings": [f"{one.name}: {warning}" for one in readings for warning in one.warnings],
    }
    if len(readings) == 1:
        return summary | {"understood": readings[0].understood}
    return summary | {"recordings": {one.name: summarise([one], cleaning) for one in readings}}


def describe(summary: dict[str, Any]) -> dict[str, str]:
    """Return a summary as lines for people."""
    lines = dict(summary.get("understood", {}))
    for name, own in list(summary.get("recordings", {}).items())[:20]:
        lines[f"  {name}"] = f"{_size(own)}; " + "; ".join(own["understood"].values())
    extent = ", ".join(
        "{} from {:.2f} to {:.2f} m".format(a, *summary[f"{a}_range_m"]) for a in "xy"
    )
    lines |= {"Tracks": _size(summary), "Extent": extent}
    if summary["cleaning"]:
        lines["Motion"] = (
            f"median speed {summary['median_speed']:.2f} m/s, "
            f"a row every {summary['median_interval_s']:.3g} s"
        )
        lines["Cleaning would have"] = CleaningCounts(**summary["cleaning"]).describe()
    return lines


def _size(summary: dict[str, Any]) -> str:
    return f"{summary['people']:,} people, {summary['rows']:,} rows, {summary['duration_s']:,.1f} s"


@house_style()
def write_overview(recordings: Sequence[Recording], path: Path) -> Figure:
    site, shown = recordings[0].site, recordings[: len(PALETTE)]
    left, bottom, right, top = site.walkable.bounds
    wide = right - left > 2 * (top - bottom)
    figure = Figure(figsize=(10, 6.5))
    # Fixed margins, since a layout engine takes longer than the drawing itself.
    margins = {"left": 0.07, "right": 0.98, "top": 0.9, "hspace": 0.36, "wspace": 0.2}
    margins["bottom"] = 0.08 if len(recordings) == 1 else 0.19
    layout = "mm;ps" if wide else "mp;ms"
    axes = figure.subplot_mosaic(
        layout, width_ratios=(1, 1) if wide else (3, 2), gridspec_kw=margins
    )
    draw_site(axes["m"], site, f"Site: {site.name}")
    for recording, colour in zip(shown, PALETTE, strict=False):
        _draw_tracks(axes["m"], recording, colour, len(shown))
        _draw_people(axes["p"], recording, colour)
    axes["p"].set(title="People in view", xlabel="time from the first row (s)", ylabel="people")
    axes["p"].set_ylim(bottom=0)
    _draw_speeds(axes["s"], pd.concat(pd.Series(walking_speeds(r.table)) for r in recordings))
    if len(recordings) > 1:
        title = f"The first {len(shown)} of {len(recordings)}" if recordings[len(shown) :] else None
        figure.legend(loc="lower center", ncols=4, title=title)
    else:
        figure.suptitle(plain(recordings[0].source))
    save_png(figure, path, dpi=130)
    return figure


def _draw_tracks(axes: Axes, recording: Recording, colour: str, sharing: int) -> None:
    table = recording.table
    person = pd.factorize(table["id"])[0]
    every = int(sharing * max(len(table) / _MOST_ROWS, person.max() / _MOST_PEOPLE)) + 1
    rows = table[person % every == 0].assign(colour=colour)
    # A gap of a few rows is filled later, so it does not break the line.
    lines, _ = strokes(rows, recording.site, 3 * time_step(rows))
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=0.5))
    x, y = np.array([line[-1] for line in lines]).T
    axes.scatter(x, y, s=5, color=colour, zorder=3)
    if every > 1:
        axes.set_xlabel("x (m); a sample of the people, with a dot where each track ends")


def _draw_people(axes: Axes, recording: Recording, colour: str) -> None:
    times = recording.table.groupby("id")["t"]
    first, last = np.sort(times.min()), np.sort(times.max())
    clock = np.linspace(first[0], last[-1], 600)
    present = np.searchsorted(first, clock, "right") - np.searchsorted(last, clock, "left")
    axes.plot(clock - first[0], present, color=colour, linewidth=1, label=plain(recording.source))


def _draw_speeds(axes: Axes, speeds: pd.Series) -> None:
    highest = max(3.0, speeds.quantile(0.99)) if len(speeds) else 3.0
    axes.stairs(*np.histogram(speeds, bins=60, range=(0, highest)), fill=True, color=BLUE)
    axes.set(title="Speed over about half a second", xlabel="speed (m/s)", ylabel="rows")


def overview(summary: Mapping[str, Any]) -> str:
    """Return the answer of an inspection in a few sentences, from what `summary.json` holds."""
    count, speed = len(summary.get("recordings", ())), summary["median_speed"]
    subject = f"These {count:,} recordings show" if count else "This recording shows"
    people = f"{summary['people']:,} {'person' if summary['people'] == 1 else 'people'}"
    text = f"{subject} {people} over {summary['duration_s']:,.1f} s"
    text += "." if speed is None else f", with a median speed of {speed:.2f} m/s."
    if WOULD_STOP in summary["training"]:
        text += " Training would stop with these options."
    else:
        text += " The tracks can be trained on with these options."
    if doubts := len(summary["warnings"]):
        text += f" Check the {'warning' if doubts == 1 else f'{doubts} warnings'} first."
    return text


def write_inspection(
    recordings: Sequence[Recording], summary: Mapping[str, Any], lines: Mapping[str, str], out: Path
) -> None:
    """Write `tracks.png` and `report.html`. The `lines` say how the files were read."""
    figure, training = write_overview(recordings, out / "tracks.png"), dict(summary["training"])
    warnings = [f"Warning: {text.rstrip('.')}." for text in summary["warnings"]]
    if reason := training.pop(WOULD_STOP, None):
        warnings.insert(0, f"{WOULD_STOP}: {reason.rstrip('.')}.")
    sections = [
        Section("Summary", overview(summary), _key_facts(summary), warnings=warnings),
        Section("Where, when and how fast", _HOW_TO_READ, figures=[figure]),
        Section("How the data were read and prepared", facts={**lines, **training}),
    ]
    name = recordings[0].source if len(recordings) == 1 else f"{len(recordings):,} recordings"
    write_page(out / "report.html", f"Inspection: {name}", sections)


def _key_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    facts = {
        "People": ("{:,}", summary["people"]),
        "Duration": ("{:,.1f} s", summary["duration_s"]),
        "Median speed": ("{:.2f} m/s", summary["median_speed"]),
        "Time between a person's rows": ("{:.3g} s", summary["median_interval_s"]),
        "Floor area": ("{:,.1f} m²", summary["floor_area_m2"]),
        "Rows off the floor": ("{:.1f} %", 100 * summary["off_floor"]),
    }
    return {name: form.format(value) for name, (form, value) in facts.items() if value is not None}


@house_style()
def write_plan(plan: Plan, path: Path) -> None:
    site = plan.site
    figure, (axes,) = map_panels(site, [f"{site.name}: {site.walkable.area:,.1f} m² of floor"])
    handles: dict[str, Patch | Line2D] = {
        "floor": Patch(facecolor="white", edgecolor="#444"),
        "not walkable": Patch(facecolor="#E9E9E9"),
    }
    if site.exits:
        handles["exit"] = Line2D([], [], color=GREEN, linewidth=3)
    for number, way_out in enumerate(site.exits[:_MOST_NUMBERED], start=1):
        corner = way_out.bounds[2:]
        axes.annotate(str(number), corner, (3, 3), textcoords="offset points", color=GREEN)
    if plan.unused:
        edges = shapely.get_parts([x.boundary if x.area else x for x in plan.unused])
        lines = [shapely.get_coordinates(edge) for edge in edges if edge.length]
        axes.add_collection(LineCollection(lines, colors=ORANGE, linewidths=0.5, alpha=0.7))
        dots = shapely.get_coordinates([edge for edge in edges if not edge.length])
        axes.plot(*dots.T, ".", color=ORANGE, markersize=3)
        handles["in the file, but left out"] = Line2D([], [], color=ORANGE, linewidth=1)
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=4)
    make_legible(figure)
    with atomic(path) as partial:
        figure.savefig(partial, dpi=160, bbox_inches="tight")
