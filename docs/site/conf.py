"""Sphinx settings for `make docs`, which builds the manual and the API reference into a site.

The sources are the repository's own Markdown files, so their relative links hold in both places.
The README is the front page, and its table of pages is the site's navigation.
"""

import re
import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import necs

ROOT = Path(__file__).parents[2]
PUBLIC = set((ROOT / "tests/public_surface.txt").read_text("utf-8").splitlines())
API_PAGES = ["docs/site/necs", "docs/site/necs.stats", "docs/site/necs.testing"]

project = html_title = "necs"
release = installed_version("necs")
root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "data/README.md",
    "docs/*.md",
    "docs/reference/*.md",
    "docs/site/*.rst",
]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "none"

default_role = "literal"  # docstrings put code in single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["necs.css"]
html_copy_source = html_show_copyright = False


def navigation(readme):
    """Return a table of contents for each bold heading in the README's table of pages."""
    sections = {
        heading: [f"{name} <{path}>" for name, path in re.findall(r"\[(.+?)\]\((.+?)\.md\)", cell)]
        for heading, cell in re.findall(r"^\| \*\*(.+?)\*\* \|(.+)", readme, re.MULTILINE)
    }
    sections["API reference"] = API_PAGES
    return "".join(
        "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {heading}", *pages, "```"])
        for heading, pages in sections.items()
    )


def adapt_page(app, name, source):
    """Make the few changes by which a page of the site differs from that in the repository."""
    folder = (ROOT / name).parent

    def without_folders(link):  # which only a repository's viewer can show
        return link[1] if (folder / link[2]).is_dir() else link[0]

    def to_reference(code):
        return f"{{py:obj}}`~necs.{code[1]}`" if code[1] in necs.__all__ else code[0]

    text = re.sub(r"\[([^\]]+)\]\(([^)#]+)\)", without_folders, source[0])
    if name == "docs/reference/python":
        text = re.sub(r"(?<=\| )`(\w+)`(?= \|)", to_reference, text)
    source[0] = text.replace("```yml", "```yaml") + (navigation(text) if name == root_doc else "")


def skip_private(app, scope, name, member, skip, options):
    """Of a class, show only the methods that are promised to stay."""
    if scope == "module":
        return skip
    name = getattr(member, "__qualname__", "")
    return not {f"necs.{name}", f"necs.testing.{name}"} & PUBLIC


def hide_private_fields(app, kind, name, thing, options, signature, returns):
    return (signature and re.sub(r", _\w+", "", signature)), returns


def as_mathml(display):
    """Return a writer of equations as MathML, which browsers draw with no script or network."""

    def visit(writer, node):
        writer.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def add_index(app, error):
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", as_mathml("inline"), as_mathml("block"))
    app.connect("source-read", adapt_page)
    app.connect("autodoc-skip-member", skip_private)
    app.connect("autodoc-process-signature", hide_private_fields)
    app.connect("build-finished", add_index)
