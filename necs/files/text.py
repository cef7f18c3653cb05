"""Reading a user's text: its encoding, and YAML in bounded time and memory."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from necs.errors import NecsError
from necs.limits import DEEPEST

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not UTF-8 arrive as surrogates; this takes each as Windows-1252.
WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_MOST_CHARACTERS = 10_000_000
_MOST_VALUES = 50_000
_TOO_DEEP = f"it is nested over {DEEPEST} levels deep, which is the limit for YAML"
# libyaml reads a long outline a hundred times faster, but PyYAML may be built without it.
_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark at the `start` of a file names."""
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def likely_encoding(start: bytes) -> str:
    """Return UTF-16 if nearly every other byte of an unmarked `start` is zero, and else UTF-8."""
    for name, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if any(start) and zeros.count(0) > 0.9 * len(zeros) > 0:
            return name
    return "utf-8-sig"


def decode(data: bytes) -> str:
    encoding = marked_encoding(data) or likely_encoding(data[:64])
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    return data.decode(encoding, errors).translate(WESTERN)


def read_yaml(path: Path) -> Any:
    with path.open("rb") as file:
        return parse_yaml(file.read(_MOST_CHARACTERS + 1))


def parse_yaml(text: str | bytes) -> Any:
    """Return the content of a YAML document. An error's message does not name the file."""
    if isinstance(text, bytes) and len(text) <= _MOST_CHARACTERS:
        text = _decode(text)
    check_size(text)
    try:
        return yaml.load(text, _StrictLoader)
    except yaml.YAMLError as error:
        raise NecsError(f"it is not valid YAML: {describe_error(error)}{_blanks(text)}") from None


def _blanks(text: str | bytes) -> str:
    """Name a blank that looks like a space and is none, which the parser's message does not."""
    for number, line in enumerate(str(text).splitlines(), 1):
        if line.lstrip(" ").startswith("\t") or "\N{NO-BREAK SPACE}" in line:
            return f"; line {number} has a tab or a no-break space, where YAML needs plain spaces"
    return ""


def describe_error(error: yaml.YAMLError) -> str:
    if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
        return f"{str(error.problem)[:100]} on line {error.problem_mark.line + 1}"
    return str(error).splitlines()[0][:100]


def check_size(text: str | bytes) -> None:
    """Refuse YAML that is too deep or too large once its aliases are written out.

    It only counts the parser's events, so nothing is built. Bad syntax is left to the loader.
    """
    if len(text) > _MOST_CHARACTERS:
        raise NecsError(f"it is over the limit of {_MOST_CHARACTERS // 10**6} MB for YAML")
    values = characters = 0
    # Of each anchor: its values, its characters, and how many levels it has.
    anchors: dict[str | None, tuple[int, int, int]] = {}
    # Of each open list or mapping: its anchor, the counts at its start, and its deepest level.
    unclosed: list[list[Any]] = [[None, 0, 0, 0]]
    for event in _events(text):
        level = len(unclosed) - 1
        if isinstance(event, yaml.CollectionStartEvent):
            unclosed.append([event.anchor, values, characters, level + 1])
            anchors[event.anchor] = 0, 0, DEEPEST + 1  # within itself, it nests without end
            values, level = values + 1, level + 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, values_before, characters_before, level = unclosed.pop()
            levels = level - len(unclosed) + 1
            anchors[anchor] = values - values_before, characters - characters_before, levels
        elif isinstance(event, yaml.ScalarEvent):
            anchors[event.anchor] = 1, len(event.value), 0
            values, characters = values + 1, characters + len(event.value)
        elif isinstance(event, yaml.AliasEvent):
            more, longer, levels = anchors.get(event.anchor, (0, 0, 0))
            values, characters, level = values + more, characters + longer, level + levels
        unclosed[-1][3] = max(unclosed[-1][3], level)
        _require_within_limits(values, characters, level)


def _events(text: str | bytes) -> Iterator[yaml.Event]:
    try:
        yield from yaml.parse(text, _SafeLoader)
    except yaml.YAMLError as error:
        if "nesting depth" in str(error):  # libyaml reads ahead, and may meet its own limit first
            raise NecsError(_TOO_DEEP) from None


def _require_within_limits(values: int, characters: int, level: int) -> None:
    if level > DEEPEST:
        raise NecsError(_TOO_DEEP)
    if values > _MOST_VALUES or characters > _MOST_CHARACTERS:
        raise NecsError(
            f"with its aliases (*name) written out, it is over the limit of {_MOST_VALUES:,} "
            f"values and {_MOST_CHARACTERS // 10**6} MB for YAML"
        )


def _decode(data: bytes) -> str:
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise NecsError(f"line {line} is not UTF-8; save the file with that encoding") from None


class _StrictLoader(_SafeLoader):
    def construct_mapping(self, node: yaml.Node, deep: bool = False) -> dict[Any, Any]:
        # PyYAML keeps the last of two equal keys, which would drop a copied crowd without a word.
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise NecsError(f"'{key.value[:40]}' appears again on line {line}")
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, OverflowError):
            kind = {"timestamp": "date", "bool": "truth value"}.get(node.tag.split(":")[-1])
            raise NecsError(
                f"'{str(node.value)[:40]}' on line {node.start_mark.line + 1} is no valid "
                f"{kind or 'number'}; if it is meant as text, put it in quotes"
            ) from None
