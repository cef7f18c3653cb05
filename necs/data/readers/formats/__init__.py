"""The table of formats. Each is a `Format` in one of the modules here."""

from pathlib import Path

from necs.data.readers.formats.arrays import ARRAYS
from necs.data.readers.formats.parquet import PARQUET
from necs.data.readers.formats.pedpy_files import JUELICH_HDF5, JUPEDSIM
from necs.data.readers.formats.plain import DELIMITED
from necs.data.readers.formats.simulators import PATHFINDER, VISWALK
from necs.data.readers.formats.sumo import SUMO
from necs.data.readers.formats.vadere import VADERE
from necs.data.readers.formats.video import MOT, STANFORD_DRONE, TRAJNET
from necs.data.readers.formats.workbook import WORKBOOK
from necs.data.readers.interface import Reading, ReadOptions, Start, UnknownFormatError
from necs.data.readers.text import TextFile, first_bytes
from necs.errors import NecsError

# The first that recognises a file reads it, and delimited text takes whatever is left.
FORMATS = (
    ARRAYS,
    SUMO,
    PARQUET,
    WORKBOOK,
    JUELICH_HDF5,
    JUPEDSIM,
    VADERE,
    VISWALK,
    PATHFINDER,
    TRAJNET,
    STANFORD_DRONE,
    MOT,
    DELIMITED,
)
SUFFIXES = {suffix for one in FORMATS for suffix in one.suffixes}

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "it is an old or encrypted workbook; save it as .xlsx or CSV",
    **{
        bytes([0x80, protocol]): "it is a pickle, which could run code; save it as CSV or Parquet"
        for protocol in range(2, 6)
    },
}


def recognised(path: Path) -> bool:
    """Whether a file bears the signs of a format, which a plain table does not."""
    start = Start(path, first_bytes(path), TextFile(path, None).start(), columns_given=False)
    return any(one.recognises(start) for one in FORMATS if one is not DELIMITED)


def read_file(path: Path, name: str, options: ReadOptions) -> Reading:
    data = first_bytes(path)
    for magic, reason in _REFUSED.items():
        if data.startswith(magic):
            raise NecsError(reason)
    if path.suffix.lower() == ".zip" and not data.startswith(b"PAR1"):
        raise NecsError("it is a zip archive; unpack it, and name the folder")
    text = TextFile(path, options.encoding).start()
    start = Start(path, data, text, bool(options.columns.x), bool(options.box))
    try:
        return next(one for one in FORMATS if one.recognises(start)).read(path, name, options)
    except UnknownFormatError as error:
        names = ", ".join([*(one.name for one in reversed(FORMATS)), "a folder of YOLO labels"])
        raise NecsError(f"its format is not supported: {error}. necs reads {names}") from None
