"""Validated settings, and the presets in `conf/` that fill them."""

import reprlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from necs.errors import NecsError
from necs.files.text import parse_yaml

_MOST_PROBLEMS = 5  # named in one message
_LONGEST_VALUE = 100  # characters

Share = Annotated[float, Field(ge=0, le=1)]
SourceName = Annotated[str, Field(pattern=r"^[\w-]+$")]  # so that it can be typed, and logged
Listed = Annotated[list[str], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]


class Settings(BaseModel):
    """Frozen options that refuse unknown keys and values out of range."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], group: str = "") -> Self:
        """Validate `values`; an error names each key as it is typed, under `group`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = [_describe(problem, group) for problem in error.errors()[:_MOST_PROBLEMS]]
            if (more := error.error_count() - len(problems)) > 0:
                problems.append(f"and {more:,} more")
            raise NecsError("; ".join(problems)) from None


def _brief(value: Any) -> str:
    """Return `value` as it would be typed, cut short; a long list is never written out."""
    text = reprlib.repr(value) if isinstance(value, list | tuple | set) else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _describe(problem: Mapping[str, Any], group: str) -> str:
    key = ".".join(_brief(part) for part in (group, *problem["loc"]) if part != "")
    if problem["type"] == "extra_forbidden":
        return f"{key} is not an option here"
    if problem["type"] == "missing":
        return f"{key} is missing"
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if isinstance(problem["input"], Mapping):
        return f"{key}: {reason}" if key else reason
    return f"{key}={_brief(problem['input'])} is not valid: {reason}"


def conf_folder() -> Path:
    """Return the folder of presets: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def preset_names(group: str) -> list[str]:
    return sorted(file.stem for file in (conf_folder() / group).glob("*.yaml"))


def read_preset(group: str, name: str) -> dict[str, Any]:
    if name not in (names := preset_names(group)):
        raise NecsError(
            f"there is no {group} called '{_brief(name)}'; choose from {', '.join(names)}"
        )
    preset = parse_yaml((conf_folder() / group / f"{name}.yaml").read_bytes())
    # Hydra's way for one preset to build on another: `defaults: [other, _self_]`.
    base = preset.pop("defaults", ["_self_"])[0]
    return preset if base == "_self_" else merge(read_preset(group, base), preset)


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` laid over it, nested mappings key by key."""
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def flatten(
    values: Mapping[str, Any], prefix: str = "", whole: Collection[str] = ()
) -> dict[str, Any]:
    """Return the keys as they are typed, such as `loss.beta`. Those in `whole` stay mappings."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping) and value and key not in whole:
            flat |= flatten(value, f"{prefix}{key}.", whole)
        else:
            flat[f"{prefix}{key}"] = value
    return flat
