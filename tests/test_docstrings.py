"""ruff checks the form of every docstring. This checks that the public ones are complete."""

import inspect
import re
from dataclasses import dataclass, is_dataclass

from pydantic import BaseModel

import necs
from tests.test_public_surface import MEMBERS


def public_things():
    for module in (necs, necs.stats, necs.testing):
        for name in module.__all__:
            yield name, (thing := getattr(module, name))
            yield from ((f"{name}.{x}", getattr(thing, x)) for x in MEMBERS.get(name, ()))


def lacking(thing):
    """Return what the docstring of a function or class should explain, and does not."""
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text or text.startswith(f"{thing.__name__}("):  # as a dataclass writes by itself
        return ["a docstring"]
    if isinstance(thing, type) and issubclass(thing, Exception):
        return []
    signature = inspect.signature(thing)
    has_fields = isinstance(thing, type) and (is_dataclass(thing) or issubclass(thing, BaseModel))
    title = "Attributes" if has_fields else "Args"
    section = re.search(rf"^{title}:\n((?:    .*\n?)+)", text, re.MULTILINE)
    named = re.findall(r"^    \**(\w+): \S", section[1] if section else "", re.MULTILINE)
    needed = [name for name in signature.parameters if name != "self" and name[0] != "_"]
    missing = [f"{name} under {title}" for name in needed if name not in named]
    missing += [f"no {name}" for name in named if name not in needed and not has_fields]
    returns = not isinstance(thing, type) and signature.return_annotation not in (None, "None")
    return missing + ["Returns"] * (returns and "\nReturns:\n" not in text)


def test_public_docstrings_explain_each_argument_and_the_result():
    assert {name: gaps for name, thing in public_things() if (gaps := lacking(thing))} == {}


def test_incomplete_docstrings_are_found():
    def bare(speed) -> float:
        """Return a speed."""

    def stale(speed) -> None:
        """Walk.

        Args:
            speed: In m/s.
            pace: In m/s.
        """

    @dataclass
    class Walker:
        speed: float

    assert lacking(bare) == ["speed under Args", "Returns"]
    assert lacking(stale) == ["no pace"]
    assert lacking(Walker) == ["a docstring"]
