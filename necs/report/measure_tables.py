"""The tables on the page of a simulated scenario, or of a comparison."""

from collections.abc import Mapping
from itertools import product

import pandas as pd

from necs.evaluation.measures import Measures
from necs.geometry.site import Site
from necs.geometry.storeys import describe
from necs.report.field_charts import level_spaces
from necs.report.findings import interval, is_clear, number
from necs.report.page import Cell, Grid
from necs.stats.density import in_cells, letter_of

_MOST_PLACES = 8  # at which people are stuck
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
    "queueing_inside_s": "Of that, queueing at gates, counters and stairs (s)",
    "most_at_once": "Most people on the floor at once",
    "share_at_e_or_f": "Time at level E or F (%)",
}
_OF_ROUTE = {"arrived": "arrived", "journey_time_s": "journey time (s)", "delay_s": "delay (s)"}
_OF_LINE = {
    "rightwards": "people, left to right",
    "leftwards": "people, right to left",
    "flow_per_s": "flow (people per s)",
    "flow_per_m_s": "flow per width (people per m and s)",
    "net_flow_per_m_s": "net flow per width, left to right (people per m and s)",
    "peak_flow_per_s": "flow in the busiest 10 s (people per s)",
}
_OF_FACILITY = {
    "people": "people",
    "mean_wait_s": "mean wait (s)",
    "longest_wait_s": "longest wait (s)",
    "longest_queue": "longest queue",
}
_OF_AREA = {
    "density_per_m2": "mean (people per m²)",
    "worst_minute_density_per_m2": "worst minute (people per m²)",
}


class MeasureTables:
    def __init__(self, measures: Measures) -> None:
        self._cases, self._scale = measures._outcomes, measures._scale
        self._rows = measures.table.set_index(["case", "part", "name", "measure"]).sort_index()

    def whole(self) -> Grid:
        known = self._rows.index.unique("measure")
        shown = {x: label for x, label in _WHOLE.items() if x in known or x != "queueing_inside_s"}
        return self._grid([self._row(label, "", "", measure) for measure, label in shown.items()])

    def routes(self, names: list[str]) -> Grid:
        return self._by_name({("routes", name): name for name in names}, _OF_ROUTE)

    def lines(self, names: list[str]) -> Grid:
        return self._by_name({("lines", name): name for name in names}, _OF_LINE)

    def facilities(self, titles: Mapping[tuple[str, str], str]) -> Grid:
        return self._by_name(titles, _OF_FACILITY)

    def areas(self, titles: Mapping[tuple[str, str], str]) -> Grid:
        return self._by_name(titles, _OF_AREA)

    def levels(self) -> Grid:
        spaces = level_spaces(self._scale).items()
        return self._grid(
            [self._row(f"Time at {x}, {area} each (%)", "levels", x, "share") for x, area in spaces]
        )

    def _grid(self, rows: list[list[Cell]]) -> Grid:
        first, *others = self._cases
        return Grid(["", first, *(x for name in others for x in (name, "change"))], rows)

    def _by_name(self, titles: Mapping[tuple[str, str], str], labels: Mapping[str, str]) -> Grid:
        """Measures go across the page for one case, and down it for several.

        `titles` names each row's part and name.
        """
        if len(self._cases) == 1:
            cells = {key: [self._row("", *key, measure)[1] for measure in labels] for key in titles}
            return Grid(["", *labels.values()], [[Cell(titles[x]), *cells[x]] for x in titles])
        pairs = product(titles.items(), labels.items())
        return self._grid(
            [
                self._row(f"{title}: {text}", *key, measure)
                for (key, title), (measure, text) in pairs
            ]
        )

    def _row(self, label: str, part: str, name: str, measure: str) -> list[Cell]:
        cells = [Cell(label)]
        for place, case in enumerate(self._cases):
            if (key := (case, part, name, measure)) not in self._rows.index:
                cells += [Cell("–")] * (1 + bool(place))
                continue
            row = self._rows.loc[key]
            text = number(row["value"], measure)
            if measure in _OF_AREA and pd.notna(row["value"]):
                text = (
                    f"{letter_of(row['value'], self._cases[case].areas[part, name].scale)}: {text}"
                )
            cells.append(Cell(text, _brackets(interval(row, measure))))
            if place:
                span = _brackets(interval(row, measure, "change"))
                cells.append(Cell(number(row["change"], measure, True), span, is_clear(row)))
        return cells


def stuck_table(stuck: Mapping[str, pd.DataFrame], sites: Mapping[str, Site]) -> Grid:
    """Return the places at which most are stuck, given each case's `route, x, y` of them."""
    rows = [row for case, people in stuck.items() for row in _places(case, people, sites[case])]
    return Grid(["", "around (m)", "people, in all runs", "mostly on the route"], rows)


def _places(case: str, stuck: pd.DataFrame, site: Site) -> list[list[Cell]]:
    squares = in_cells(stuck, _PLACE)
    groups = sorted(stuck.groupby([squares["x"], squares["y"]]), key=lambda group: -len(group[1]))
    return [
        [
            Cell(case),
            Cell(describe(site, rows[["x", "y"]].mean(), "x = {:.1f}, y = {:.1f}")),
            Cell(f"{len(rows):,}"),
            Cell(rows["route"].mode().iloc[0]),
        ]
        for _, rows in groups[:_MOST_PLACES]
    ]


def _brackets(span: str) -> str:
    return f"[{span}]" if span else ""
