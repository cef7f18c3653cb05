"""Which function draws which statistic."""

from functools import partial

from necs.evaluation.statistics import STATISTICS
from necs.report import charts, field_charts

# The charts that are more than the curves that a statistic's `panels` can describe.
_CUSTOM: dict[str, charts.Chart] = {
    "velocity_field": field_charts.velocity_field,
    "positions": charts.positions,
    "neighbours": field_charts.neighbours,
    "encounters": charts.encounters,
    "pair_distribution": charts.pair_distribution,
    "groups": charts.groups,
    "flow": charts.flow,
    "journeys": charts.journeys,
    "lines": charts.lines,
    "crowding": field_charts.density_map,
    "entropy": charts.entropy,
    "modes": field_charts.modes,
    "pressure": field_charts.pressure,
}
_OF_ONE_TABLE: dict[str, charts.Chart] = {"service_map": field_charts.service_map}


def charts_of(name: str, known: set[str]) -> dict[str, charts.Chart]:
    """Return a statistic's charts by the stems of their files, as far as its tables are `known`."""
    statistic = STATISTICS[name]
    tables = statistic.tables.keys() & known
    chart = partial(charts.curves, statistic.panels) if statistic.panels else _CUSTOM.get(name)
    if not (tables and chart):
        return {}
    return {name: chart} | {table: own for table, own in _OF_ONE_TABLE.items() if table in tables}
