"""The files of a simulated scenario or a comparison: metrics, figures, and the page's sections."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from os import PathLike
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from necs.evaluation.measures import Measures, Outcome
from necs.evaluation.tallies import SCENE
from necs.files.disk import user_path, write_json, write_table
from necs.geometry.storeys import storeys_of
from necs.recording import on_the_plan
from necs.report import measure_charts, site_plan
from necs.report.assumptions import assumptions, demand
from necs.report.field_charts import Maps, density_maps, difference_maps, service_maps
from necs.report.findings import alarms, called, findings, headline
from necs.report.maps import scenario_replay
from necs.report.measure_tables import MeasureTables, stuck_table
from necs.report.page import Section, house_style, save_figure, write_page
from necs.scenarios.crush import CRUSH
from necs.scenarios.simulation import STUCK_SPEED, STUCK_TIME

_REPLAY = "This plays the first run. Press Play, or drag the slider to any moment."
_MOST_ROUTES, _MOST_LINES, _MOST_PANELS = 12, 9, 12  # on the page; the files hold all
_LONG = 300.0  # s, beyond which the density at each instant would make an unreadable curve
_MOST_FLOW = 2.2  # 1/(m s), as measured at doors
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
    remarks = [note for note in notes if not note.startswith("Warning")]
    opening = [*headline(measures), *findings(measures), *remarks]
    recordings = {name: outcome.result.recording for name, outcome in outcomes.items()}
    warnings = _warnings(measures, notes)
    sections = [
        Section("In short", alarms=alarms(measures), paragraphs=opening, warnings=warnings),
        *MeasureSections(measures, out / "figures").sections(),
        Section("Replay", _REPLAY, replay=scenario_replay(recordings)),
    ]
    kind, first = "Comparison" if len(outcomes) > 1 else "Simulation", next(iter(outcomes.values()))
    title = first.result.scenario and first.result.scenario.title
    write_page(out / "report.html", title or f"{kind}: {', '.join(outcomes)}", sections)


def write_numbers(measures: Measures, out: Path, notes: Sequence[str]) -> None:
    warnings = [*alarms(measures), *_warnings(measures, notes)]
    write_json(measures.metrics() | {"warnings": warnings}, out / "metrics.json")
    write_table(measures.table, out / "measures.csv")


def _warnings(measures: Measures, notes: Sequence[str]) -> list[str]:
    """Return the simulators' own warnings with their cases, and any others among the `notes`.

    Those that `alarms` gives are left out.
    """
    cases: dict[str, list[str]] = {}
    for name, outcome in measures._outcomes.items():
        for warning in outcome.result.recording.warnings:
            cases.setdefault(warning, []).append(f"“{name}”")
    own = []
    for warning, names in cases.items():
        which = "" if len(names) == len(measures._outcomes) else f" for {', '.join(names)}"
        own += [f"Warning{which}: {warning}"] * (not warning.startswith(CRUSH))
    others = (note for note in dict.fromkeys(notes) if note.startswith("Warning"))
    return own + [note for note in others if note.removeprefix("Warning: ") not in cases]


class MeasureSections:
    """Makes the sections, and saves their figures and the data of those into `folder`."""

    def __init__(self, measures: Measures, folder: Path) -> None:
        self.measures, self.outcomes, self.folder = measures, measures._outcomes, folder
        self.grids = MeasureTables(measures)
        self.first = next(iter(self.outcomes.values()))
        self.sites = {name: x.result.recording.site for name, x in self.outcomes.items()}
        self.bands = f" {_BANDS}" * (len(self.first.scenes) > 1)
        self.bands += " The warm-up is shaded." * bool(self.first.warm_up)

    def sections(self) -> list[Section]:
        given = [assumptions(self.outcomes), demand(self.outcomes), self._layout()]
        journeys = [self._whole(), self._over_time(), self._routes(), self._queues(), self._lines()]
        crowding = [self._density(), self._difference(), self._service(), self._areas()]
        return [section for section in (*given, *journeys, *crowding) if section]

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
        if any(len(outcome.left_out) for outcome in self.outcomes.values()):
            text += (
                " A run that locked up counts only in the clearance times, and in how many people "
                "come, arrive, are stuck or cross a line."
            )
        if len(self.outcomes) > 1:
            text += (
                " Changes are from the first case, run by run with the same random draws. They are "
                "bold where the interval leaves out zero."
            )
        return Section("Measures", text, grid=self.grids.whole())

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
        grid = self.grids.routes(routes)
        return Section("Journeys by route", text, figures=[figure], grid=grid, notes=notes)

    def _layout(self) -> Section:
        stuck = {name: _stuck(outcome) for name, outcome in self.outcomes.items()}
        rule = f"under {STUCK_SPEED * STUCK_TIME:g} m in the last {STUCK_TIME:g} s"
        text = site_plan.layout_key(self.outcomes)
        routes, _ = self._busiest("routes", "arrived", _MOST_ROUTES)
        figure = self._saved(site_plan.layout(self.outcomes, stuck, routes), "site")
        if not (grid := stuck_table(stuck, self.sites)).rows:
            text += f"Nobody is stuck, which would mean having moved {rule}."
            return Section("The site, and who is stuck", text, figures=[figure])
        self._write(stuck, "stuck")
        text += (
            f"A cross marks somebody who has moved {rule} of a run. Many at a door are a queue "
            "that needs more time. One alone has more likely been trapped by the model. "
            "figures/stuck.csv names them all."
        )
        return Section("The site, and who is stuck", text, figures=[figure], grid=grid)

    def _queues(self) -> Section | None:
        titles = self._titles("mean_wait_s")
        if not titles:
            return None
        # A line of gates has one crowd before it, which any single gate says little about.
        groups: dict[str, list[str]] = {}
        for (kind, name), title in titles.items():
            groups.setdefault("all gates" if kind == "gates" else title, []).append(
                f"{kind}.{name}"
            )
        shown = dict(list(groups.items())[:_MOST_PANELS])
        figure = measure_charts.queues(self.outcomes, shown, self.measures._duration)
        text = (
            "A wait lasts from when somebody would have got to a gate, a counter or a flight until "
            "their turn begins, and they count in its queue for that long. Whoever changes queues "
            "counts in the one at which they are served. Capacities are those under Assumptions, "
            f"whichever model moves the people.{self.bands}"
        )
        figures, grid = [self._saved(figure, "queues")], self.grids.facilities(titles)
        return Section("Waits and queues", text, figures=figures, grid=grid)

    def _areas(self) -> Section | None:
        titles = self._titles("density_per_m2")
        if not titles:
            return None
        scales = {key: x.scale for one in self.outcomes.values() for key, x in one.areas.items()}
        titles = {key: f"{title}, as a {scales[key]}" for key, title in titles.items()}
        shown, smooth = dict(list(titles.items())[:_MOST_PANELS]), self.measures._duration > _LONG
        figure = measure_charts.areas(self.outcomes, shown, smooth)
        curve = " A curve is the mean over the past minute." * smooth
        text = (
            "Each area is graded from A (free) to F (jammed) on its own scale of Fruin's, by the "
            "number of people in it over its floor. People who gather in one corner of a large "
            f"area are more crowded than its level says, as the map above shows.{curve}{self.bands}"
        )
        figures, grid = [self._saved(figure, "areas")], self.grids.areas(titles)
        return Section("Levels of service by area", text, figures=figures, grid=grid)

    def _difference(self) -> Section | None:
        tables = self._tables("density")
        if len(tables) < 2 or (first := next(iter(self.outcomes))) not in tables:
            return None
        changes = {x: self._change_of_density(first, x, tables) for x in tables if x != first}
        maps = {
            f"{name}, less {first}": (self.sites[name], rows)
            for name, rows in changes.items()
            if len(rows)
        }
        if not maps:
            return None
        self._write(changes, "difference")
        text = (
            f"Red is where a case has more people than “{first}” on average, and blue where it has "
            "fewer. Floor that only the later case has counts as empty before. A faint speckle is "
            "chance, and fades with more runs."
        )
        figure = self._saved(difference_maps(maps, self.measures._cell), "difference")
        return Section("What changes where", text, figures=[figure])

    def _change_of_density(
        self, first: str, case: str, tables: Mapping[str, pd.DataFrame]
    ) -> pd.DataFrame:
        """Return `x, y, change` for the cells of a `case`, or none if it is another place."""
        before, after = (
            on_the_plan(tables[x], self.sites[x]).round({"x": 3, "y": 3}) for x in (first, case)
        )
        keys = list(after.columns.intersection(["x", "y", "storey"]))
        earlier = after[keys].merge(before.reindex(columns=[*keys, "density"]), "left")["density"]
        change = tables[case][["x", "y"]].assign(change=after["density"] - earlier.fillna(0))
        return change if earlier.notna().any() else change[:0]

    def _titles(self, measure: str) -> dict[tuple[str, str], str]:
        """Return a title for each part and name that any case has the `measure` of."""
        rows = self.measures.table.query("measure == @measure")
        return {key: called(*key) for key in zip(rows["part"], rows["name"], strict=True)}

    def _lines(self) -> Section:
        lines, notes = self._busiest("lines", "people", _MOST_LINES)
        if not lines:
            return Section(
                "Flows",
                notes=[
                    "To count people at a door, add a line across it to the scenario's “lines”."
                ],
            )
        self._write(self._tables("crossings"), "crossings")
        text = (
            "The slope of a curve is the flow, and a long straight stretch is a door at its "
            "capacity. Flows are from the first crossing to the last, in both directions together. "
            "The net flow sets one direction against the other. Left and right are as seen from a "
            "line's first point. Real doors pass at most about "
            f"1.2 to {_MOST_FLOW} people per metre and second.{self.bands}"
        )
        people = self.measures.table.query("part == 'lines' and measure == 'people'")
        if (people["value"] == 0).any():
            notes.append(
                "A line that nobody crosses may lie on a goal. People leave just before they reach "
                "theirs, so draw it at least 1 m earlier."
            )
        notes += [*self._swaying(lines), *self._too_fast(lines)]
        figure = measure_charts.crossings(self.outcomes, lines, self.measures._duration)
        grid = self.grids.lines(lines)
        return Section(
            "Flows", text, figures=[self._saved(figure, "flows")], grid=grid, notes=notes
        )

    def _swaying(self, lines: list[str]) -> list[str]:
        return [
            f"In “{case}”, most of those who cross “{line}” come back across it. If the crowd only "
            "sways there, go by the net flow."
            for case, crossings in self._tables("crossings").items()
            for line, rows in crossings[crossings["line"].isin(lines)].groupby("line")
            if 2 * rows.groupby([*SCENE, "id"])["direction"].sum().abs().sum() < len(rows)
        ]

    def _too_fast(self, lines: list[str]) -> list[str]:
        """A queue may last for a part of the run only, so the flow of the busiest 10 s counts."""
        peaks = (
            (flows["peak_flow"] / flows["width"]).groupby(flows["line"]).mean()
            for flows in self._tables("flows").values()
        )
        fast = {
            line: flow
            for line, flow in sorted((x for peak in peaks for x in peak.items()), key=itemgetter(1))
            if flow > _MOST_FLOW and line in lines
        }
        return [
            f"In its busiest 10 s, the model lets up to {flow:.1f} people per metre and second "
            f"across “{line}”, which is more than real doors do. If that is a bottleneck, the "
            "times above are too short; calibrate the model on one."
            for line, flow in fast.items()
        ]

    def _density(self) -> Section:
        maps, notes = self._maps("density")
        if not maps:
            return Section("Density", notes=notes)
        span = "from the warm-up until" if self.first.warm_up else "over the first"
        text = (
            f"The mean number of people on a square metre {span} "
            f"{self.measures._duration:,.0f} s, in cells of {self.measures._cell:g} m. It shows "
            "which parts of the floor are used. A short jam is averaged away here, and shows in "
            "the levels of service."
        )
        figure = self._saved(density_maps(maps, self.measures._cell), "density")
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
        text += " People in gates and on flights do not count here." * bool(
            self._titles("mean_wait_s")
        )
        figure = service_maps(maps, self.measures._cell, scale)
        grid = self.grids.levels()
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

    def _tables(self, name: str) -> dict[str, pd.DataFrame]:
        return {case: x.tables[name] for case, x in self.outcomes.items() if name in x.tables}

    def _maps(self, name: str) -> tuple[Maps, list[str]]:
        if tables := self._tables(name):
            self._write(tables, name)
        maps = {x: (self.outcomes[x].result.recording.site, rows) for x, rows in tables.items()}
        lacking = {case: x for case, x in self.outcomes.items() if case not in tables}
        return maps, [f"Left out for {case}: {x.unsupported[name]}." for case, x in lacking.items()]

    def _write(self, tables: Mapping[str, pd.DataFrame], name: str) -> None:
        tables = {
            case: on_the_plan(rows, site)
            if "x" in rows and storeys_of(site := self.sites[case])
            else rows
            for case, rows in tables.items()
        }
        write_table(pd.concat(tables, names=["case"]).reset_index(0), self.folder / f"{name}.csv")

    def _saved(self, figure: Figure, name: str) -> Figure:
        save_figure(figure, self.folder / name)
        return figure


def _stuck(outcome: Outcome) -> pd.DataFrame:
    """Return `segment, sample, id, route, x, y`."""
    people, table = outcome.everybody.query("status == 'stuck'"), outcome.result.recording.table
    return people[[*SCENE, "id", "route"]].merge(
        table.loc[table["t"] == table["t"].max(), [*SCENE, "id", "x", "y"]]
    )
