"""A floor plan as it was understood."""

from pathlib import Path

import shapely
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from necs.files.disk import atomic
from necs.plans.plan import Plan
from necs.report.maps import map_panels
from necs.report.style import GREEN, ORANGE, house_style

_MOST_NUMBERED = 40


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
        edges = [x.exterior if isinstance(x, shapely.Polygon) else x for x in plan.unused]
        lines = [shapely.get_coordinates(edge) for edge in edges]
        axes.add_collection(LineCollection(lines, colors=ORANGE, linewidths=0.5, alpha=0.7))
        handles["in the file, but left out"] = Line2D([], [], color=ORANGE, linewidth=1)
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=4)
    with atomic(path) as partial:
        figure.savefig(partial, dpi=160, bbox_inches="tight")
