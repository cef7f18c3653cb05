"""The files of a simulated scenario, or of a comparison: metrics, figures and the page."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from necs.core.files import user_path, write_json, write_table
from necs.evaluation.measures import Measures
from necs.evaluation.outcome import SCENE, Outcome
from necs.report import crowding_maps, measure_charts
from necs.report.findings import findings, interval, is_clear, number
from necs.report.page import Cell, Grid, Section, save_figure, write_page
from necs.report.replay import scenario_replay
from necs.report.style import house_style
from necs.scenarios.simulation import STUCK_SPEED, STUCK_TIME
from necs.stats.crowding import in_cells

_MOST_ROUTES, _MOST_LINES, _MOST_PLACES = 12, 9, 8  # on the page; the files hold all
_MOST_FLOW = 2.2  # 1/(m s), as measured at doors
_PLACE = 3.0  # m; the stuck within a square this wide are listed together
_WHOLE = {
    "people": "People",
    "arrived": "Arrived",
    "stuck": "Stuck at the end",
    "outside": "Never let in",
    "clearance_time_s": "Clearance time (s)",
    "clearance_95_time_s": "Time until 95 % have arrived (s)",
    "journey_time_s": "Mean journey time (s)",
    "journey_time_95_s": "Journey time that 95 % stay within (s)",
    "delay_s": "Mean delay (s)",
    "queueing_outside_s": "Of that, queueing outside (s)",
    "most_at_once": "Most people on the floor at once",
    "share_at_e_or_f": "Time at level E or F (%)",
}
_OF_ROUTE = {"arrived": "arrived", "journey_time_s": "journey time (s)", "delay_s": "delay (s)"}
_OF_LINE = {
    "rightwards": "people, left to right",
    "leftwards": "people, right to left",
    "flow_per_s": "flow (1/s)",
    "flow_per_m_s": "flow per width (1/m/s)",
    "peak_flow_per_s": "flow in the busiest 10 s (1/s)",
}
_BANDS = (
    "A line is the mean over the runs, and its band reaches from the lowest run to the highest."
)


@house_style()
def write_measures(
    measures: Measures, out: str | PathLike[str], *, notes: Sequence[str] = ()
) -> None:
    """Write the `report.html`, `metrics.json`, `measures.csv` and `figures` of planning measures.

    Args:
        measures: What `measure_scenarios` returned.
        out: The folder for the files.
        notes: Sentences that follow the report's opening ones, for example to name the simulator.
    """
    out, outcomes = user_path(out), measures._outcomes
    write_numbers(measures, out, notes)
    page = _Page(measures, out / "figures")
    recordings = {name: outcome.result.recording for name, outcome in outcomes.items()}
    sections = [
        Section("In short", paragraphs=[*findings(measures), *_with_warnings(measures, notes)]),
        *page.sections(),
        Section("Replay", "This plays the first run.", replay=scenario_replay(recordings)),
    ]
    title = "Comparison" if len(outcomes) > 1 else "Simulation"
    write_page(out / "report.html", f"{title}: {', '.join(outcomes)}", sections)


def write_numbers(measures: Measures, out: Path, notes: Sequence[str]) -> None:
    warnings = [x for x in _with_warnings(measures, notes) if x.startswith("Warning")]
    write_json(measures.metrics() | {"warnings": warnings}, out / "metrics.json")
    write_table(measures.table, out / "measures.csv")


def _with_warnings(measures: Measures, notes: Sequence[str]) -> list[str]:
    """Put the simulators' own warnings before the `notes`, which may hold them already."""
    own = (x for one in measures._outcomes.values() for x in one.result.recording.warnings)
    return list(dict.fromkeys([*(f"Warning: {warning}" for warning in own), *notes]))


class _Page:
    def __init__(self, measures: Measures, folder: Path) -> None:
        self.measures, self.outcomes, self.folder = measures, measures._outcomes, folder
        self.rows = measures.table.set_index(["case", "part", "name", "measure"]).sort_index()
        self.first = next(iter(self.outcomes.values()))
        self.bands = f" {_BANDS}" * (len(self.first.scenes) > 1)

    def sections(self) -> list[Section]:
        parts = (self._whole, self._over_time, self._routes, self._layout, self._lines)
        return [x for part in (*parts, self._density, self._service) if (x := part())]

    def _whole(self) -> Section:
        text = (
            "A journey lasts from when somebody is due to enter until they arrive, and only those "
            "who arrive count. The delay is what it takes beyond their stops and the shortest way "
            "at their own free speed, to within a step. The clearance time is the last arrival."
        )
        if (runs := len(self.first.runs)) > 1:
            one_start = len(self.first.scenes.unique("segment")) == 1
            text += (
                f" Brackets are 95 % intervals for the mean over {runs} "
                + ("samples that share one start. " if one_start else "runs. ")
                + "They cover chance, and not any error of the model or of the demand."
            )
        if len(self.outcomes) > 1:
            text += (
                " Changes are from the first case, run by run with the same random draws. They are "
                "bold where the interval leaves out zero."
            )
        rows = [self._row(label, "", "", measure) for measure, label in _WHOLE.items()]
        return Section("Measures", text, grid=self._grid(rows))

    def _over_time(self) -> Section:
        figure = measure_charts.people_over_time(self.outcomes, self.measures._duration)
        text = (
            "Where the number on the floor keeps rising, people come faster than they can leave. "
            f"The slope of the arrivals is the flow out of the site.{self.bands}"
        )
        return Section("Over time", text, figures=[self._saved(figure, "over_time")])

    def _routes(self) -> Section | None:
        routes, notes = self._busiest("routes", "arrived", _MOST_ROUTES)
        if not any(x.people["leaves"].notna().any() for x in self.outcomes.values()):
            return None
        text = (
            "On the left, the dark end of each bar is the delay on that route. On the right, read "
            "up from a time to find the share of all journeys that take no longer."
        )
        figure = self._saved(measure_charts.journeys(self.outcomes, routes), "journeys")
        grid = self._by_name("routes", routes, _OF_ROUTE)
        return Section("Journeys by route", text, figures=[figure], grid=grid, notes=notes)

    def _layout(self) -> Section:
        stuck = {name: _stuck(outcome) for name, outcome in self.outcomes.items()}
        rule = f"under {STUCK_SPEED * STUCK_TIME:g} m in the last {STUCK_TIME:g} s"
        text = (
            "Green marks the exits, and dashes any named lines, with a dot at their first point. "
        )
        rows = [row for name in stuck for row in _places(name, stuck[name])]
        routes, _ = self._busiest("routes", "arrived", _MOST_ROUTES)
        figure = self._saved(measure_charts.layout(self.outcomes, stuck, routes), "site")
        if not rows:
            text += f"Nobody is stuck, which would mean having moved {rule}."
            return Section("The site, and who is stuck", text, figures=[figure])
        self._write(stuck, "stuck")
        text += (
            f"A cross marks somebody who has moved {rule} of a run. Many at a door are a queue "
            "that needs more time. One alone has more likely been trapped by the model. "
            "figures/stuck.csv names them all."
        )
        grid = Grid(["", "around (m)", "people, in all runs", "mostly on the route"], rows)
        return Section("The site, and who is stuck", text, figures=[figure], grid=grid)

    def _lines(self) -> Section:
        lines, notes = self._busiest("lines", "people", _MOST_LINES)
        if not lines:
            return Section(
                "Flows",
                notes=["To count people at a door, name a line under lines: in the scenario."],
            )
        self._write(self._tables("crossings"), "crossings")
        text = (
            "The slope of a curve is the flow, and a long straight stretch is a door at its "
            "capacity. Flows are from the first crossing to the last, in both directions together. "
            "Left and right are as seen from a line's first point. Real doors pass at most about "
            f"1.2 to {_MOST_FLOW} people per metre and second.{self.bands}"
        )
        people = self.measures.table.query("part == 'lines' and measure == 'people'")
        if (people["value"] == 0).any():
            notes.append(
                "A line that nobody crosses may lie on a goal. People leave just before they reach "
                "theirs, so draw it at least 1 m earlier."
            )
        flows = self.measures.table.query("measure == 'flow_per_m_s'")
        if fast := sorted(set(flows.loc[flows["value"] > _MOST_FLOW, "name"]) & set(lines)):
            notes.append(
                f"At {', '.join(fast)}, the model lets more people through than real doors do. If "
                "that is a bottleneck, the times above are too short; calibrate the model on one."
            )
        figure = measure_charts.crossings(self.outcomes, lines, self.measures._duration)
        grid = self._by_name("lines", lines, _OF_LINE)
        return Section(
            "Flows", text, figures=[self._saved(figure, "flows")], grid=grid, notes=notes
        )

    def _density(self) -> Section:
        maps, notes = self._maps("density")
        if not maps:
            return Section("Density", notes=notes)
        text = (
            "The mean number of people on a square metre over the first "
            f"{self.measures._duration:,.0f} s, in cells of {self.measures._cell:g} m. It shows "
            "which parts of the floor are used. A short jam is averaged away here, and shows in "
            "the levels of service."
        )
        figure = self._saved(crowding_maps.density_maps(maps, self.measures._cell), "density")
        return Section("Density", text, figures=[figure], notes=notes)

    def _service(self) -> Section:
        (maps, notes), scale = self._maps("service"), self.measures._scale
        if not maps:
            return Section("Levels of service", notes=notes)
        text = (
            f"Fruin's levels for a {scale} grade the space that each person has, from A (free) to "
            "F (jammed). That space is the floor which is nearer to them than to anybody else. "
            "Each cell shows how crowded people were on average while they were in it; nobody was "
            "seen in a white one. The table gives the share of people's time at each level."
        )
        figure = crowding_maps.service_maps(maps, self.measures._cell, scale)
        spaces = crowding_maps.level_spaces(scale).items()
        grid = self._grid(
            [self._row(f"{x}: {area} (%)", "levels", x, "share") for x, area in spaces]
        )
        figures = [self._saved(figure, "service")]
        return Section("Levels of service", text, figures=figures, grid=grid, notes=notes)

    def _busiest(self, part: str, measure: str, most: int) -> tuple[list[str], list[str]]:
        table = self.measures.table
        rows = table[(table["part"] == part) & (table["measure"] == measure)]
        names = (
            rows.groupby("name")["value"].sum().sort_values(ascending=False, kind="stable").index
        )
        note = f"These are the {most} busiest of {len(names)} {part}; measures.csv has all."
        return list(names[:most]), [note] * (len(names) > most)

    def _grid(self, rows: list[list[Cell]]) -> Grid:
        first, *others = self.outcomes
        return Grid(["", first, *(x for name in others for x in (name, "change"))], rows)

    def _by_name(self, part: str, names: list[str], labels: Mapping[str, str]) -> Grid:
        """Measures go across the page for one case, and down it for several."""
        if len(self.outcomes) == 1:
            cells = {x: [self._row("", part, x, measure)[1] for measure in labels] for x in names}
            return Grid(["", *labels.values()], [[Cell(x), *row] for x, row in cells.items()])
        return self._grid(
            [self._row(f"{x}: {text}", part, x, key) for x in names for key, text in labels.items()]
        )

    def _row(self, label: str, part: str, name: str, measure: str) -> list[Cell]:
        cells = [Cell(label)]
        for place, case in enumerate(self.outcomes):
            if (key := (case, part, name, measure)) not in self.rows.index:
                cells += [Cell("–")] * (1 + bool(place))
                continue
            row = self.rows.loc[key]
            cells.append(Cell(number(row["value"], measure), _brackets(interval(row, measure))))
            if place:
                span = _brackets(interval(row, measure, "change"))
                cells.append(Cell(number(row["change"], measure, True), span, is_clear(row)))
        return cells

    def _tables(self, name: str) -> dict[str, pd.DataFrame]:
        return {case: x.tables[name] for case, x in self.outcomes.items() if name in x.tables}

    def _maps(self, name: str) -> tuple[crowding_maps.Maps, list[str]]:
        if tables := self._tables(name):
            self._write(tables, name)
        maps = {x: (self.outcomes[x].result.recording.site, rows) for x, rows in tables.items()}
        lacking = {case: x for case, x in self.outcomes.items() if case not in tables}
        return maps, [f"Left out for {case}: {x.unsupported[name]}." for case, x in lacking.items()]

    def _write(self, tables: Mapping[str, pd.DataFrame], name: str) -> None:
        write_table(pd.concat(tables, names=["case"]).reset_index(0), self.folder / f"{name}.csv")

    def _saved(self, figure: Figure, name: str) -> Figure:
        save_figure(figure, self.folder / name)
        return figure


def _brackets(span: str) -> str:
    return f"[{span}]" if span else ""


def _stuck(outcome: Outcome) -> pd.DataFrame:
    """Return `segment, sample, id, route, x, y`."""
    people, table = outcome.people.query("status == 'stuck'"), outcome.result.recording.table
    return people[[*SCENE, "id", "route"]].merge(
        table.loc[table["t"] == table["t"].max(), [*SCENE, "id", "x", "y"]]
    )


def _places(case: str, stuck: pd.DataFrame) -> list[list[Cell]]:
    squares = in_cells(stuck, _PLACE)
    groups = sorted(stuck.groupby([squares["x"], squares["y"]]), key=lambda group: -len(group[1]))
    return [
        [
            Cell(case),
            Cell(f"x = {rows['x'].mean():.1f}, y = {rows['y'].mean():.1f}"),
            Cell(f"{len(rows):,}"),
            Cell(rows["route"].mode().iloc[0]),
        ]
        for _, rows in groups[:_MOST_PLACES]
    ]
