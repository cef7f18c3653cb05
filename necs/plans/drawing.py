"""The lines of a DXF file, layer by layer, with its blocks put in place."""

import io
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from ezdxf import filemanagement, recover
from ezdxf import path as curves
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.const import DXFError
from ezdxf.math import Matrix44
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError, as_damage
from necs.files.text import decode, marked_encoding
from necs.limits import DEEPEST

_LARGEST_FILE = 200_000_000  # bytes
_MOST_STROKES = 500_000  # with each copy of a block counted
_LETTERING = {"TEXT", "MTEXT", "ATTDEF", "DIMENSION", "LEADER", "MULTILEADER", "VIEWPORT"}
_PADDED = re.compile(rb"^SECTION[ \t]+\r?$", re.MULTILINE)

# With no handler at all, Python would print ezdxf's remarks on each flaw that it mends.
logging.getLogger("ezdxf").addHandler(logging.NullHandler())


@dataclass(frozen=True, eq=False)
class Stroke:
    """One curve or point, in the drawing's unit."""

    curve: curves.Path
    layers: tuple[str, ...]  # its own, then those of the blocks that hold it, from the inside out
    width: float = 0.0
    hatch: int | None = None  # is shared by the edges of one hatched area

    def shape(self, tolerance: float) -> BaseGeometry:
        """Return it as a point, or as straight pieces within `tolerance` of the curve."""
        points = [(v.x, v.y) for v in self.curve.flattening(tolerance)]
        return shapely.LineString(points) if points else shapely.Point(self.curve.start.vec2)


@dataclass(eq=False)
class Drawing:
    strokes: list[Stroke]
    unit: int  # the header's $INSUNITS
    hidden: set[str]  # layers that are frozen or switched off
    unread: dict[str, Counter[str]] = field(default_factory=dict)  # kinds of entity, by layer


def read_drawing(path: Path) -> Drawing:
    if path.stat().st_size > _LARGEST_FILE:
        raise NecsError(
            f"it is larger than the limit of {_LARGEST_FILE:,} bytes; export only the layers of "
            "the floor, the obstacles and the exits"
        )
    with as_damage("DXF", "export it again"):
        document = _open(path)
        walk = _Walk(document)
        strokes = walk.strokes(document.modelspace(), depth=0)
    if not all(np.isfinite(x.curve.control_vertices()).all() for x in strokes):
        raise NecsError("it has a coordinate that is no finite number")
    hidden = {x.dxf.name for x in document.layers if x.is_off() or x.is_frozen()}
    return Drawing(strokes, document.units, hidden, walk.unread)


def _open(path: Path) -> Document:
    """Spaces at the ends of lines are dropped, or ezdxf would find no section."""
    with path.open("rb") as file:
        if marked_encoding(start := file.peek(4096)):  # saved again by a text editor
            lines = io.StringIO(decode(file.read()), newline=None)
            return filemanagement.read(io.StringIO("".join(f"{x.rstrip()}\n" for x in lines)))
    if not _PADDED.search(start):
        with suppress(DXFError, OSError):
            return filemanagement.readfile(path)
    # Many programs write DXF with small flaws. But a file without its end has lost walls.
    if not (data := path.read_bytes()).rstrip(b"\x1a\0 \t\r\n").endswith(b"EOF"):
        raise DXFError("no end")
    return recover.read(io.BytesIO(b"".join(x.rstrip() + b"\n" for x in io.BytesIO(data))))[0]


class _Walk:
    """Collects strokes. Each block is read once, however often it is inserted."""

    def __init__(self, document: Document) -> None:
        self.unread: dict[str, Counter[str]] = defaultdict(Counter)
        # Layer names ignore case, so each is spelt as in the table of layers.
        self._names = {x.dxf.name.lower(): x.dxf.name for x in document.layers}
        self._blocks: dict[str, list[Stroke]] = {}
        self._hatches = 0

    def strokes(self, entities: Iterable[Any], depth: int) -> list[Stroke]:
        if depth > DEEPEST:
            raise NecsError(f"a block holds itself, or blocks are nested over {DEEPEST} deep")
        found: list[Stroke] = []
        for entity in entities:
            kind = entity.dxftype()
            if kind in _LETTERING or not entity.dxf.is_supported("layer") or entity.dxf.invisible:
                continue
            layer = self._names.setdefault(entity.dxf.layer.lower(), entity.dxf.layer)
            found += (
                self._inserted(entity, layer, depth)
                if kind == "INSERT"
                else self._drawn(entity, layer)
            )
            _check_count(len(found))
        return found

    def _drawn(self, entity: Any, layer: str) -> list[Stroke]:
        kind = entity.dxftype()
        if kind == "POINT":
            return [Stroke(curves.Path(entity.dxf.location), (layer,))]
        if kind in ("HATCH", "MPOLYGON"):
            self._hatches += 1
            edges = [edge for path in curves.from_hatch(entity) for edge in path.sub_paths()]
            return [Stroke(edge, (layer,), hatch=self._hatches) for edge in edges]
        if kind == "MLINE":
            return [x for part in entity.virtual_entities() for x in self._drawn(part, layer)]
        try:
            curve = curves.make_path(entity, segments=4)
        except TypeError:
            self.unread[layer][kind] += 1
            return []
        return [Stroke(curve, (layer,), _width(entity))] if len(curve) else []

    def _inserted(self, insert: Any, layer: str, depth: int) -> list[Stroke]:
        block = insert.block()
        if block is None or block.block_record.is_xref:
            self.unread[layer]["block in another file"] += 1
            return []
        if block.name not in self._blocks:
            self._blocks[block.name] = self.strokes(block, depth + 1)
        if not (inside := self._blocks[block.name]):
            return []
        _check_count(insert.mcount * len(inside))
        copies = insert.multi_insert() if insert.mcount > 1 else [insert]
        return [x for copy in copies for x in self._copied(inside, copy.matrix44(), layer)]

    def _copied(self, strokes: list[Stroke], matrix: Matrix44, layer: str) -> Iterator[Stroke]:
        hatches = {None: None} | {
            hatch: self._hatches + number
            for number, hatch in enumerate({x.hatch for x in strokes} - {None}, start=1)
        }
        self._hatches += len(hatches)
        for stroke in strokes:
            # In a block, layer 0 stands for the layer on which the block is inserted.
            layers = (*(name for name in stroke.layers if name != "0"), layer)
            yield replace(
                stroke,
                curve=stroke.curve.transform(matrix),
                layers=layers,
                width=stroke.width * matrix.ux.magnitude,
                hatch=hatches[stroke.hatch],
            )


def _width(entity: Any) -> float:
    if entity.dxftype() == "LWPOLYLINE":
        return float(entity.dxf.const_width or max(x for (x,) in entity.get_points("s")))
    return float(entity.dxf.default_start_width) if entity.dxftype() == "POLYLINE" else 0.0


def _check_count(strokes: int) -> None:
    if strokes > _MOST_STROKES:
        raise NecsError(
            f"it has over {_MOST_STROKES:,} lines, which is the limit; export only the layers of "
            "the floor, the obstacles and the exits"
        )
