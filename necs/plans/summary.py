"""What was understood of a floor plan."""

from typing import Any

import shapely

from necs.plans.plan import WIDEST, Plan

_MOST_EXITS = 20  # that are listed


def summarise_plan(plan: Plan) -> dict[str, Any]:
    site = plan.site
    left, bottom, right, top = site.walkable.bounds
    width, doubts = max(right - left, top - bottom), []
    if width < 1:
        doubts.append(
            f"the floor is {width:.2g} m wide; a plan in degrees is projected only together with "
            "tracks in degrees, so export it in UTM"
        )
    if width > WIDEST:
        doubts.append(f"the floor is {width:,.0f} m wide; if it is not in metres, set site.unit")
    return {
        "site": site.name,
        "floor_area_m2": site.walkable.area,
        "obstacles": len(site.walkable.interiors),
        "walls": int(shapely.get_num_coordinates(site.walkable)) - 1 - len(site.walkable.interiors),
        "exits": len(site.exits),
        "x_range_m": [left, right],
        "y_range_m": [bottom, top],
        "origin_m": list(site.origin),
        "understood": plan.notes.understood,
        "warnings": plan.notes.warnings + doubts,
    }


def describe_plan(plan: Plan) -> dict[str, str]:
    """Return the summary as lines for people."""
    summary, site = summarise_plan(plan), plan.site
    lines = plan.notes.understood | {
        "Floor": "{floor_area_m2:,.1f} m²; walls: {walls:,}; free-standing obstacles: "
        "{obstacles:,}; exits: {exits:,}".format(**summary),
        "Extent": ", ".join(
            "{} from {:.2f} to {:.2f} m".format(a, *summary[f"{a}_range_m"]) for a in "xy"
        ),
    }
    if any(site.origin):
        lines["Origin"] = "x = y = 0 lies at ({:.10g}, {:.10g}) in the plan".format(*site.origin)
    for number, way_out in enumerate(site.exits[:_MOST_EXITS], start=1):
        middle = way_out.centroid
        size = "a point" if not way_out.length else f"a line of {way_out.length:.2f} m"
        if way_out.length and way_out.is_closed:
            size = f"an area of {shapely.Polygon(way_out.coords).area:.1f} m²"
        lines[f"  Exit {number}"] = f"{size} at ({middle.x:.2f}, {middle.y:.2f})"
    return lines
