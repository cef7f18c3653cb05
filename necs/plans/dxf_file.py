"""Opening a DXF file through ezdxf, with the flaws that programs and editors leave in it."""

import io
import logging
import re
from contextlib import suppress
from pathlib import Path

from ezdxf import filemanagement, recover
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.const import DXFError

from necs.files.text import decode, marked_encoding

_PADDED = re.compile(rb"^SECTION[ \t]+\r?$", re.MULTILINE)
_NEWER_THAN_R12 = re.compile(rb"\$ACADVER\s+1\s+AC10[1-9]")
_NEWER_ENTITY = re.compile(rb"\nAcDb(Polyline|Hatch|MPolygon|Spline|Mline)\s")
_VERSION = b"9\n$ACADVER\n1\nAC1015\n"
_DROPPED = re.compile(r"(?:Deleted|Removed)(?: entity)? (INSERT|HATCH|MPOLYGON|SPLINE)\(")

# With no handler at all, Python would print ezdxf's remarks on each flaw that it mends.
logging.getLogger("ezdxf").addHandler(logging.NullHandler())


def open_dxf(path: Path) -> tuple[Document, int | None, list[str]]:
    """Return the document, its $INSUNITS if it has that, and the kinds of broken entity dropped."""
    data = path.read_bytes()
    if is_marked := bool(marked_encoding(data[:4096])):  # saved again by a text editor
        data = decode(data).encode()
    document, dropped = _load(path, data, is_marked=is_marked)
    # For a file without a header, ezdxf makes one up that says metres.
    return document, document.units if b"$INSUNITS" in data else None, dropped


def _load(path: Path, data: bytes, *, is_marked: bool) -> tuple[Document, list[str]]:
    # ezdxf takes a file that names no version for R12, and then opens every closed polyline.
    too_old = not _NEWER_THAN_R12.search(data) and _NEWER_ENTITY.search(data)
    if not (is_marked or too_old or _PADDED.search(data[:4096])):
        with suppress(DXFError, OSError):
            return filemanagement.readfile(path), []
    # Many programs write DXF with small flaws. But a file without its end has lost walls.
    if not data.rstrip(b"\x1a\0 \t\r\n").endswith(b"EOF"):
        raise DXFError("no end")
    # With spaces at the ends of its lines, ezdxf would find no section.
    data = b"".join(line.rstrip() + b"\n" for line in data.splitlines())
    data = _as_r2000(data) if too_old else data
    if is_marked:
        return filemanagement.read(io.StringIO(data.decode())), []
    document, audit = recover.read(io.BytesIO(data))
    return document, [kind[1] for fix in audit.fixes if (kind := _DROPPED.match(fix.message))]


def _as_r2000(data: bytes) -> bytes:
    data = re.sub(rb"(?m)^ *9\n\$ACADVER\n *1\n.*\n", b"", data, count=1)
    if not re.search(rb"SECTION\n *2\nTABLES\n", data):  # the objects would refer to nothing
        data = re.sub(rb"(?ms)^ *0\nSECTION\n *2\nOBJECTS\n.*?^ENDSEC\n", b"", data, count=1)
    if header := re.search(rb"SECTION\n *2\nHEADER\n", data):
        return data[: header.end()] + _VERSION + data[header.end() :]
    return b"0\nSECTION\n2\nHEADER\n" + _VERSION + b"0\nENDSEC\n" + data
