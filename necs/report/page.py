"""One self-contained HTML page from sections, and the look that all figures share."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from colorsys import hsv_to_rgb
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import chain, count
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from necs.files.disk import atomic
from necs.report.fonts import make_legible

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREY, GREEN = "#0072B2", "#D55E00", "#8A8A8A", "#009E73"
PALETTE = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933")
# For a sweep of more configurations. Not all of these can be told apart by everybody.
_FURTHER = ("#332288", "#44AA99", "#AA4499", "#117733", "#CC6677", "#6699CC", "#997700", "#EE3377")
SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}
_pictures: WeakKeyDictionary[Figure, bytes] = WeakKeyDictionary()


@contextmanager
def house_style() -> Iterator[None]:
    """Style what is drawn inside, and leave the user's own Matplotlib settings alone."""
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `make_legible` says it once
        yield


def colours_of(names: Iterable[str]) -> dict[str, str]:
    """Give each simulator the colour of its place in the list, as every report does."""
    hues = (to_hex(hsv_to_rgb(number * 0.382 % 1, 0.9, 0.45)) for number in count())
    return dict(zip(dict.fromkeys(names), chain(PALETTE, _FURTHER, hues), strict=False))


def plain(name: str) -> str:
    """Keep Matplotlib from reading a user's name as a formula, or hiding it from a legend."""
    return name.replace("$", r"\$").replace("_", " _", int(name.startswith("_")))


def short(name: str) -> str:
    return name if len(name) <= 36 else f"{name[:35]}…"


def in_a_row(phrases: Iterable[str]) -> str:
    """Join one or more phrases as in "a, b and c"."""
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


@dataclass(frozen=True)
class Cell:
    text: str
    small: str = ""
    bold: bool = False
    link: str = ""  # for the heading of a row


@dataclass(frozen=True)
class Grid:
    """A table whose rows each begin with their heading."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    facts: Mapping[str, str] = field(default_factory=dict)
    figures: Sequence[Figure | Path] = ()  # a path is that of a PNG file
    grid: Grid | None = None
    notes: Sequence[str] = ()
    replay: Mapping[str, Any] | None = None  # from `replay_data`; one section of a page at most
    paragraphs: Sequence[str] = ()  # follow the text
    warnings: Sequence[str] = ()  # follow the paragraphs, and stand out
    answers: Mapping[str, str] = field(default_factory=dict)  # by question; before the warnings
    alarms: Sequence[str] = ()  # warnings that come before all else


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    templates = Environment(
        loader=PackageLoader("necs.report"), autoescape=True, undefined=StrictUndefined
    )
    templates.filters["png"] = _png
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = templates.get_template("page.html")
    with atomic(path) as partial:
        html = page.render(title=title, sections=sections, version=version("necs"))
        partial.write_text(html, encoding="utf-8")


def save_figure(figure: Figure, stem: Path, dpi: int = 200) -> None:
    save_png(figure, stem.with_name(f"{stem.name}.png"), dpi)
    figure.set_layout_engine("none")  # laid out once
    # Embedded as TrueType, the letters of an OpenType font such as Noto Sans CJK come out blank.
    fonts: dict[Any, Any] = {"pdf.fonttype": 3} if make_legible(figure) else {}
    with matplotlib.rc_context(fonts), atomic(stem.with_name(f"{stem.name}.pdf")) as partial:
        figure.savefig(partial, dpi=dpi)


def save_png(figure: Figure, path: Path, dpi: int) -> None:
    with atomic(path) as partial:
        partial.write_bytes(_drawn(figure, dpi))


def _png(figure: Figure | Path) -> str:
    picture = figure.read_bytes() if isinstance(figure, Path) else _drawn(figure, dpi=150)
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def _drawn(figure: Figure, dpi: int) -> bytes:
    """Drawing is most of a report's time, so a page shows a saved figure as it was saved."""
    if figure not in _pictures:
        make_legible(figure)
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
        _pictures[figure] = buffer.getvalue()
    return _pictures[figure]
