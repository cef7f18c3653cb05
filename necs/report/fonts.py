"""Finding fonts for the letters in a user's names that Matplotlib's own font lacks."""

import logging
from functools import cache

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

log = logging.getLogger(__name__)

_ONLY_BOXES = "Last Resort"  # a font that has a placeholder for every letter
_warned: list[str] = []  # of one text only, as the remedy is the same for all


def make_legible(figure: Figure) -> bool:
    """Let each text fall back on installed fonts, and warn of letters that none of them has.

    Return whether any text needs another font.
    """
    borrows = False
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = _letters_of(font_manager.findfont(text.get_fontproperties()))
        if missing := {x for x in text.get_text() if x.isprintable()} - own:
            families, left = _fallbacks(frozenset(missing))
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
            borrows |= bool(families)
            if left and not _warned:
                _warn(text.get_text())
    return borrows


@cache
def _fallbacks(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Return few families that have the letters, and the letters that are left."""
    # A bold face may lack letters, so each family is judged by the one nearest to regular.
    faces = sorted(font_manager.fontManager.ttflist, key=_from_regular, reverse=True)
    fonts = {
        font.name: font.fname
        for font in faces
        if font.style == "normal" and not font.name.startswith(_ONLY_BOXES)
    }
    have = {name: _letters_of(file) & letters for name, file in sorted(fonts.items())}
    families = []
    for name in sorted(have, key=lambda name: (-len(have[name]), "Sans" not in name)):
        if have[name] & letters:
            families.append(name)
            letters -= have[name]
    return families, letters


def _from_regular(font: font_manager.FontEntry) -> int:
    weights = font_manager.weight_dict
    return abs(int(weights.get(str(font.weight), font.weight)) - weights["regular"])


@cache
def _letters_of(file: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(file).get_charmap()))
    except (OSError, RuntimeError):  # it has been removed since Matplotlib listed it
        return frozenset()


def _warn(text: str) -> None:
    _warned.append(text)
    log.warning(
        "Warning: no installed font has the letters of names such as “%s”, so the figures show "
        "boxes for them. Install one that has, such as Noto Sans CJK for Chinese or Japanese, and "
        "delete Matplotlib's list of fonts in %s.",
        text,
        matplotlib.get_cachedir(),
    )
