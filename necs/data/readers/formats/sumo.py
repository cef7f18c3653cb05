"""SUMO's floating car data (`--fcd-output`), of which the people on foot are kept.

It comes as XML, or as a table in CSV or Parquet. The tool `xml2csv.py` gives vehicles and people
columns of their own, side by side. SUMO itself writes both into the same columns, which it names
after whichever came first.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import pyarrow.parquet as pq

from necs.data.readers.cells import Row, labelled, regular
from necs.data.readers.formats.parquet import PARQUET, check_size
from necs.data.readers.formats.plain import DELIMITED
from necs.data.readers.interface import Format, Reading, ReadOptions, Start
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile, first_bytes
from necs.errors import NecsError, as_damage

_TAGS = ("person", "vehicle", "container")
_WRITTEN = ("id", "x", "y", "z", "edge", "type")
_READ = (*_WRITTEN, "lane", "vehicle", "tag")
_COLUMN = rf"(?:timestep_)?(?:({'|'.join(_TAGS)})_)?(\w+)"
_DEFAULT_TYPES = {"DEFAULT_PEDTYPE": "person", "DEFAULT_CONTAINERTYPE": "container"} | {
    f"DEFAULT_{kind}TYPE": "vehicle" for kind in ("VEH", "BIKE", "TAXI", "RAIL")
}
_XML = r"(?s)\s*<.*?(?<=<)fcd-export"
_IN_DEGREES = r'<fcd-output.geo value="(true|1)"'  # among the options that SUMO lists at the top
_CLOCK = r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)"  # of --human-readable-time, with its days
_HEAD = 20  # lines, among which a table's header is looked for


class _Member(NamedTuple):
    row: int
    time: str
    kind: str
    attributes: dict[str, str]

    @property
    def place(self) -> tuple[str | None, str | None]:
        return self.attributes.get("x"), self.attributes.get("y")


def _recognises(start: Start) -> bool:
    if PARQUET.recognises(start):
        with as_damage("Parquet file"):
            return _is_header(pq.read_schema(start.path).names)
    lines = start.text.splitlines()[:_HEAD]
    is_table = any(_is_header(re.findall(r"\w+", line)) for line in lines)
    return is_table or re.match(_XML, start.text) is not None


def _is_header(labels: Sequence[str]) -> bool:
    names = {label.strip().lower() for label in labels}
    if "timestep_time" in names:
        return any(re.fullmatch(r"(timestep_)?(person|vehicle)_x", name) for name in names)
    return names >= {"time", "id", "x", "y", "angle", "pos", "slope"}


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    text, table = TextFile(path, options.encoding), _Table()
    start = Start(path, first_bytes(path), text.start(), columns_given=False)
    if re.match(_XML, start.text):
        members = _XmlMembers().of(text)
    elif options.columns.x not in (None, "person_x"):  # the user has something else in mind
        return (PARQUET if PARQUET.recognises(start) else DELIMITED).read(path, name, options)
    else:
        members = table.members(_parquet_rows(path) if PARQUET.recognises(start) else text.rows())
    degrees = options.unit == "deg" or re.search(_IN_DEGREES, start.text)
    # A table does not say whether it is in degrees, so that its speeds must bear metres out.
    unit = " [m]" if re.match(_XML, start.text) else ""
    axes = ["longitude", "latitude"] if degrees else [f"x{unit}", f"y{unit}"]
    labels = ["time [s]", "class", "id", *axes, "z [m]", "edge", "type"]
    with as_damage("SUMO file"):
        cells = labelled(labels, _rows(members), options, usual="class=person")
    if "type" not in (options.keep or "") and not table.is_unclear:
        cells = replace(cells, extras=cells.extras.drop(columns="type"))  # kinds of people
    reading = interpret(
        name, "SUMO floating car data", replace(cells, decimal_commas=True), options
    )
    if table.is_unclear and not options.keep:
        reading.warnings.append(
            "it has no lanes to tell vehicles by, so some may be taken as people; have SUMO write "
            "XML or the attribute lane, or choose people by their type, as in data.keep='type=ped'"
        )
    return _in_metres(reading)


def _in_metres(reading: Reading) -> Reading:
    if "unit" in reading.assumed:
        reading.understood["Positions"] = "m"
        if reading.table[["x", "y"]].abs().max(axis=None) > 180:  # a town is too wide for the doubt
            reading.assumed.remove("unit")
    return reading


def _rows(members: Iterable[_Member]) -> Iterator[Row]:
    for time, timestep in groupby(members, attrgetter("time")):
        present, seconds = list(timestep), _seconds(time)
        # SUMO lists a passenger as a person, at the very position of the vehicle.
        seats = {one.place for one in present if one.kind == "vehicle"}
        for one in present:
            rides = one.attributes.get("vehicle") or one.place in seats
            kind = "passenger" if one.kind == "person" and rides else one.kind
            yield one.row, [seconds, kind, *(one.attributes.get(x, "") for x in _WRITTEN)]


def _seconds(time: str) -> str:
    if not (clock := re.fullmatch(_CLOCK, time.strip())):
        return time
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
    return f"{((days * 24 + hours) * 60 + minutes) * 60 + seconds:.6f}"


class _XmlMembers:
    """Collects the elements of each timestep, which are numbered by their line."""

    def __init__(self) -> None:
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._open
        self._parser.EntityDeclHandler = self._refuse_entity
        self._found: list[_Member] = []
        self._time, self._row = "", 0

    def of(self, text: TextFile) -> Iterator[_Member]:
        for block in text.blocks():
            self._parser.Parse(block)
            yield from self._found
            self._found.clear()
        self._parser.Parse("", True)
        yield from self._found

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "timestep":
            self._time = attributes.get("time", "")
        elif tag in _TAGS:
            self._row = max(self._row + 1, self._parser.CurrentLineNumber)
            self._found.append(_Member(self._row, self._time, tag, attributes))

    def _refuse_entity(self, *_: object) -> None:
        raise NecsError("it declares XML entities, which SUMO never does; they could fill memory")


@dataclass
class _Table:
    """Takes a table's rows apart, and notes whether its vehicles could be told from its people."""

    _has_lanes: bool = False
    _assumed_people: bool = False

    @property
    def is_unclear(self) -> bool:
        return self._assumed_people and not self._has_lanes

    def members(self, rows: Iterator[Row]) -> Iterator[_Member]:
        header = next((cells for _, cells in islice(rows, _HEAD) if _is_header(cells)), [])
        if not header:
            raise NecsError("its header is not separated as its rows are; export it again")
        places = _places(header)
        time = places.pop("time")["time"]
        for row, cells in regular(rows, len(header), spaced=False):
            for tag, own in places.items():
                attributes = {name: cells[at].strip() for name, at in own.items()}
                if any(attributes.values()):  # a timestep with nobody has a row too
                    kind = tag if len(places) > 1 else self._kind(tag, attributes)
                    yield _Member(row, cells[time], kind, attributes)

    def _kind(self, tag: str, attributes: dict[str, str]) -> str:
        """Tell who is in columns that all share. Only a vehicle has a lane."""
        if attributes.get("lane"):
            self._has_lanes = True
            return "vehicle"
        if (stated := attributes.get("tag", "")) in _TAGS:
            return stated
        known = _DEFAULT_TYPES.get(attributes.get("type", ""))
        self._assumed_people |= not known and tag != "person"
        return known or "person"


def _places(header: Sequence[str]) -> dict[str, dict[str, int]]:
    """Return the position of each attribute's column, for each kind of element and the time."""
    places: dict[str, dict[str, int]] = {}
    for at, label in enumerate(header):
        if match := re.fullmatch(_COLUMN, label.strip().lower()):
            if match[2] == "time" and not match[1]:
                places["time"] = {"time": at}
            elif match[2] in _READ:
                places.setdefault(match[1] or "", {})[match[2]] = at
    return {tag: own for tag, own in places.items() if tag == "time" or "x" in own}


def _parquet_rows(path: Path) -> Iterator[Row]:
    with pq.ParquetFile(path) as file:
        header = file.schema_arrow.names
        used = {header[at] for own in _places(header).values() for at in own.values()}
        # Without a prefix, these are what a header of SUMO's is known by.
        names = [name for name in header if name in used or name in ("angle", "pos", "slope")]
        check_size(path, names)
        yield 0, names
        batches = file.iter_batches(columns=names)
        rows = (row for x in batches for row in zip(*x.to_pydict().values(), strict=True))
        for number, row in enumerate(rows, start=1):
            yield number, ["" if cell is None else str(cell) for cell in row]


SUMO = Format("SUMO FCD", (), _recognises, _read)
