"""The statistics that an evaluation can choose from. Each is declared once, in one module here."""

from collections.abc import Mapping

from necs.errors import NecsError
from necs.evaluation.declaration import Metric
from necs.evaluation.statistics import agreement, facility, interactions, models, packed, walking

STATISTICS = {
    name: statistic
    for topic in (agreement, walking, interactions, facility, models, packed)
    for name, statistic in topic.STATISTICS.items()
}


def choose_statistics(switches: Mapping[str, bool]) -> list[str]:
    """Return the names of all statistics that `switches` does not turn off."""
    if unknown := switches.keys() - STATISTICS.keys():
        raise NecsError(
            f"there is no statistic '{min(unknown)}'; choose from {', '.join(STATISTICS)}"
        )
    return [name for name in STATISTICS if switches.get(name, True)]


def find_metric(name: str) -> Metric:
    return next(one.metrics[name] for one in STATISTICS.values() if name in one.metrics)
