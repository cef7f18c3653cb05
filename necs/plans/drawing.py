"""The entities of a DXF file, layer by layer, with its blocks put in place.

A block is cut by its XCLIP boundary. What it holds belongs to its own layer if that is used, and
otherwise to the layer on which it is inserted. As in AutoCAD, a frozen layer hides the whole of a
block on it, and one that is off hides only the block's parts on layer 0.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.encoding import decode_dxf_unicode, decode_mif_to_unicode

from necs.errors import NecsError, as_damage
from necs.limits import DEEPEST
from necs.plans.dxf_file import open_dxf
from necs.plans.strokes import Stroke, clip_of, stroke_of

_LARGEST_FILE = 200_000_000  # bytes
_MOST_STROKES = 500_000  # with each copy of a block counted
_LETTERING = {
    *("TEXT", "MTEXT", "RTEXT", "ARCALIGNEDTEXT", "ATTDEF", "ATTRIB", "ACAD_TABLE", "TOLERANCE"),
    *("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION"),
    *("LEADER", "MLEADER", "MULTILEADER", "VIEWPORT"),
}


@dataclass(eq=False)
class Content:
    """What the model space or a block holds."""

    strokes: list[Stroke] = field(default_factory=list)
    unread: Counter[tuple[str, str]] = field(default_factory=Counter)  # by kind and layer
    lettering: Counter[str] = field(default_factory=Counter)  # by kind
    size: int = 0  # the number of lines and curves


@dataclass(frozen=True, eq=False)
class Drawing:
    content: Content
    unit: int | None  # the header's $INSUNITS, if the file has that
    off: set[str]  # layers
    frozen: set[str]

    @property
    def hidden(self) -> set[str]:
        return self.off | self.frozen

    def hiding(self, stroke: Stroke) -> set[str]:
        """Return the layers that hide a stroke.

        A frozen layer hides the whole of a block on it. One that is off hides only what takes on
        that layer, and leaves the block's parts on other layers in view.
        """
        return self.frozen.intersection(stroke.layers) | self.off.intersection(stroke.layers[:1])


def read_drawing(path: Path) -> Drawing:
    if path.stat().st_size > _LARGEST_FILE:
        raise NecsError(
            f"it is larger than the limit of {_LARGEST_FILE:,} bytes; export only the layers of "
            "the floor, the obstacles and the exits"
        )
    with as_damage("DXF", "export it again"):
        document, unit, dropped = open_dxf(path)
        walk = _Walk(document)
        content = walk.content(document.modelspace(), depth=0)
        for kind in dropped:
            content.unread[f"damaged {kind}", "a layer that is not known"] += 1
        off = {walk.name(x.dxf.name) for x in document.layers if x.is_off()}
        frozen = {walk.name(x.dxf.name) for x in document.layers if x.is_frozen()}
    _check_finite(content.strokes)
    return Drawing(content, unit, off, frozen)


def _readable(name: str) -> str:
    """Return a name as its author saw it, with letters in place of their escapes."""
    with suppress(UnicodeError):  # UTF-8 in a file that does not say so
        name = name.encode("cp1252").decode()
    name = re.sub("[\udc80-\udcff]", _western_letter, name)
    name = decode_mif_to_unicode(decode_dxf_unicode(name))
    # A letter beyond U+FFFF is escaped in two halves.
    name = name.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return unicodedata.normalize("NFC", name)


def _western_letter(byte: re.Match[str]) -> str:
    return byte[0].encode(errors="surrogateescape").decode("cp1252", "replace")


class _Walk:
    """Collects strokes. Each block is read once, however often it is inserted."""

    def __init__(self, document: Document) -> None:
        self._spellings: dict[str, str] = {}
        self._names: dict[str, str] = {}
        self._blocks: dict[str, Content] = {}
        for layer in document.layers:
            self.name(layer.dxf.name)

    def name(self, written: str) -> str:
        """Layer names ignore case, so each is spelt as it is first met, in the table of layers."""
        if written not in self._names:
            name = _readable(written)
            self._names[written] = self._spellings.setdefault(name.lower(), name)
        return self._names[written]

    def content(self, entities: Iterable[Any], depth: int) -> Content:
        if depth > DEEPEST:
            raise NecsError(f"a block holds itself, or blocks are nested over {DEEPEST} deep")
        found = Content()
        for entity in entities:
            kind, (written, invisible) = entity.dxftype(), _layer_and_invisible(entity)
            if invisible:  # as are the states of a dynamic block that are not chosen
                continue
            if kind in _LETTERING:
                found.lettering[kind] += 1
            elif kind == "INSERT":
                self._insert(entity, self.name(written), depth, found)
            else:
                _draw(entity, self.name(written), found)
            _check_count(found.size)
        return found

    def _insert(self, insert: Any, layer: str, depth: int, found: Content) -> None:
        block = insert.block()
        found.lettering.update(x.dxftype() for x in insert.attribs)
        if block is None or block.block_record.is_xref:
            found.unread["INSERT of a block that is not in the file", layer] += 1
            return
        if block.name not in self._blocks:
            self._blocks[block.name] = self.content(block, depth + 1)
        inside, count = self._blocks[block.name], insert.mcount
        for (kind, own), number in inside.unread.items():
            found.unread[kind, layer if own == "0" else own] += count * number
        found.lettering.update({kind: count * x for kind, x in inside.lettering.items()})
        found.size += count * inside.size
        _check_count(found.size)
        found.strokes += _copies(inside.strokes, insert, layer) if inside.strokes else []


def _layer_and_invisible(entity: Any) -> tuple[str, bool]:
    if entity.dxf.is_supported("layer"):
        return entity.dxf.layer, bool(entity.dxf.invisible)
    # Of an object that ezdxf does not know, such as AEC_WALL, it keeps only the tags.
    tags = getattr(entity, "xtags", ())
    return next((str(tag.value) for tag in tags if tag.code == 8), "0"), False


def _draw(entity: Any, layer: str, found: Content) -> None:
    kind = entity.dxftype()
    if (stroke := stroke_of(entity, layer)) is None:
        found.unread[kind, layer] += 1
        return
    found.strokes.append(stroke)
    found.size += len(stroke.paths)
    if kind == "MLINE":  # each line has its offset and its start, and then any cuts
        cuts = sum(any(len(x) > 2 for x in vertex.line_params) for vertex in entity.vertices)
        found.unread.update([("cut in an MLINE", layer)] * cuts)


def _copies(strokes: list[Stroke], insert: Any, layer: str) -> list[Stroke]:
    matrices = [x.matrix44() for x in (insert.multi_insert() if insert.mcount > 1 else [insert])]
    # In a block, layer 0 stands for the layer on which the block is inserted.
    copies = [
        stroke.moved(matrix, (*(name for name in stroke.layers if name != "0"), layer))
        for matrix in matrices
        for stroke in strokes
    ]
    if (clip := clip_of(insert)) is None:
        return copies
    _check_finite(copies)
    clipped = (replace(stroke, clips=(*stroke.clips, clip)) for stroke in copies)
    return [stroke for stroke in clipped if stroke.band or stroke.corners()]


def _check_finite(strokes: list[Stroke]) -> None:
    paths = (path for stroke in strokes for path in (*stroke.paths, *stroke.band))
    if not all(np.isfinite([x.start, *x.control_vertices()]).all() for x in paths):
        raise NecsError("it has a coordinate that is no finite number")


def _check_count(strokes: int) -> None:
    if strokes > _MOST_STROKES:
        raise NecsError(
            f"it has over {_MOST_STROKES:,} lines, which is the limit; export only the layers of "
            "the floor, the obstacles and the exits"
        )
