"""From the name of a preset or a file to a site."""

import gzip
import logging
import os
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import shapely

from necs.errors import NecsError
from necs.files.disk import user_path
from necs.files.settings import preset_names
from necs.files.text import decode, parse_yaml
from necs.geometry.site import Site
from necs.plans.plan import Layers, Plan, PlanOptions
from necs.plans.shapes import read_shapes

log = logging.getLogger(__name__)

_LONGEST_TEXT = 10_000_000  # bytes of YAML, WKT or GeoJSON


def load_site(
    name: str | os.PathLike[str],
    *,
    unit: str | None = None,
    layers: Mapping[str, str | Sequence[str]] | None = None,
    origin: tuple[float, float] | None = None,
) -> Site:
    """Read a site from a floor plan, or return a preset.

    Args:
        name: A preset of `conf/site`, or a DXF, WKT, GeoJSON or YAML file.
        unit: The drawing's unit, which is `m`, `cm`, `mm`, `ft` or `in`. By default it is the one
            in a DXF file's header, or that of a GeoJSON file's `crs`. A plan in degrees is
            projected, and any other is in metres.
        layers: The layers of a DXF file that hold the `floor`, the `obstacles` and the `exits`.
            Those not given are found by their names.
        origin: The point of the plan, in m, that becomes x = y = 0. By default it is zero, or a
            whole kilometre beside a plan that lies far out, as one in UTM does. For a plan that
            is projected, such as one in degrees, give it in the plan's own coordinates.

    Returns:
        The site, in m.
    """
    return load_plan(name, {"unit": unit, "layers": layers or {}, "origin": origin}).site


def site_from(value: str | os.PathLike[str] | Mapping[str, Any], name: str = "your site") -> Site:
    """Return the site that a config gives as a name, as a `file` with options, or written out."""
    return plan_from(value, name).site


def plan_from(value: str | os.PathLike[str] | Mapping[str, Any], name: str = "your site") -> Plan:
    if not isinstance(value, Mapping):
        return load_plan(value, {})
    if "file" not in value:
        return Plan(Site.from_dict({"name": name, **value}))
    return load_plan(str(value["file"]), {key: x for key, x in value.items() if key != "file"})


def load_plan(name: str | os.PathLike[str], changes: Mapping[str, Any]) -> Plan:
    """Return a site with the notes on how it was read, and log their warnings."""
    options = PlanOptions.parse(changes, "site")
    if isinstance(name, str) and name in preset_names("site"):
        _refuse_options(options)
        return Plan(Site.preset(name))
    if not (path := user_path(name)).is_file():
        raise NecsError(
            f"there is no site '{name}'; name a DXF, WKT, GeoJSON or YAML file, or one of: "
            + ", ".join(preset_names("site"))
        )
    try:
        plan = _read(path, options)
    except (NecsError, shapely.errors.ShapelyError) as error:
        raise NecsError(f"{path} is no site: {' '.join(str(error).split())[:800]}") from None
    for warning in plan.notes.warnings:
        log.warning("Warning: %s: %s.", path.name, warning)
    return plan


def _read(path: Path, options: PlanOptions) -> Plan:
    suffix = path.suffix.lower()
    if suffix in (".dwg", ".ifc", ".rvt", ".pdf", ".svg"):
        raise NecsError(f"{suffix[1:].upper()} is not read; export the plan as DXF")
    if suffix == ".dxf":
        from necs.plans.dxf import read_dxf  # here, as ezdxf takes half a second to load

        return read_dxf(path, options)
    if suffix in (".yaml", ".yml"):
        _refuse_options(options)
        if not isinstance(values := parse_yaml(_text(path)), dict):
            raise NecsError("it should have the keys walkable and exits")
        return Plan(Site.from_dict({"name": path.stem} | values))
    if options.layers != Layers():
        raise NecsError("only a DXF file has layers; leave site.layers out")
    return read_shapes(path.stem, _text(path), options)


def _refuse_options(options: PlanOptions) -> None:
    if options != PlanOptions():
        raise NecsError("site.unit, site.layers and site.origin are for DXF, WKT and GeoJSON files")


def _text(path: Path) -> str:
    with path.open("rb") as file:
        packed = file.peek(2)[:2] == b"\x1f\x8b"
        try:
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(_LONGEST_TEXT + 1)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise NecsError("it is cut short or damaged; copy it again") from None
    if len(data) > _LONGEST_TEXT:
        raise NecsError(f"it is longer than the limit of {_LONGEST_TEXT:,} bytes")
    return decode(data).strip()
