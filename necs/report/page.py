"""One self-contained HTML page, from sections."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from necs.core.files import atomic


@dataclass(frozen=True)
class Cell:
    text: str
    small: str = ""
    bold: bool = False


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
    figures: Sequence[Figure] = ()
    grid: Grid | None = None
    notes: Sequence[str] = ()
    replay: Mapping[str, Any] | None = None  # from `replay_data`; one section of a page at most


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


def save_figure(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        with atomic(stem.with_name(stem.name + suffix)) as partial:
            figure.savefig(partial, dpi=200)
        figure.set_layout_engine("none")  # laid out once


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
