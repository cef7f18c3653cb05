"""The presets that a command line can name: ours, a user's own files, and installed models."""

import re
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig

from necs.errors import NecsError, about
from necs.files.disk import user_path
from necs.files.settings import conf_folder, preset_names
from necs.files.text import check_size
from necs.models.plugins import TARGET, installed_models, offering

_FLAGS = ("--config-dir", "-cd")
_TARGET_LINE = re.compile(rf"""^[^#\n]*{TARGET}["']?\s*:\s*["']?([\w.:]+)""", re.MULTILINE)


def register_installed_models() -> None:
    """Make each a preset. Hydra looks at these last, so none can take the place of another."""
    for name, target in installed_models().items():
        ConfigStore.instance().store(name, {TARGET: target}, group="model")


def typed_keys() -> list[str]:
    """Return the keys and groups that the command line of the running job has set."""
    overrides = HydraConfig.get().overrides.task if HydraConfig.initialized() else []
    return [x.lstrip("+").partition("=")[0] for x in overrides if not x.startswith("~")]


def quoted(path: str) -> str:
    """Unquoted, Hydra refuses accents and brackets, and reads 007 as a number."""
    escaped = re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + (m[2] and "\\'"), path)
    return f"'{escaped}'"


@dataclass(frozen=True)
class Presets:
    folder: Path | None  # the user's

    @classmethod
    def take_from(cls, arguments: Sequence[str]) -> tuple[Self, list[str]]:
        """Return the presets, and the arguments without `--config-dir`."""
        folder, others, remaining = None, [], iter(arguments)
        for argument in remaining:
            flag, _, value = argument.partition("=")
            if flag not in _FLAGS:
                others.append(argument)
                continue
            name = value or next(remaining, "")
            if not name or not (folder := user_path(name)).is_dir():
                raise NecsError(f"--config-dir needs a folder of presets, and '{name}' is none")
        return cls(folder), others

    @property
    def arguments(self) -> list[str]:
        return [f"--config-dir={self.folder}"] if self.folder else []

    def names(self, group: str) -> list[str]:
        installed = installed_models() if group == "model" else ()
        return sorted({*preset_names(group), *self.own(group), *installed})

    def offering_models(self, typed: object = None) -> AbstractContextManager[None]:
        """Offer the classes that the user's files or a `typed` target name, during the block."""
        texts = (file.read_text("utf-8", "replace") for file in self.own("model").values())
        targets = [target for text in texts for target in _TARGET_LINE.findall(text)]
        folders = [self.folder, self.folder / "model"] if self.folder else []
        if isinstance(typed, str):
            targets.append(typed)
        return offering(targets, [*folders, Path()] if targets else [])

    def own(self, group: str) -> dict[str, Path]:
        """Return the user's files of a group, by name. As in Hydra, ours go first."""
        if self.folder is None or not group.isidentifier():
            return {}
        root, ours = self.folder / group, preset_names(group)
        files = {x.relative_to(root).with_suffix("").as_posix(): x for x in root.rglob("*.yaml")}
        return {name: file for name, file in files.items() if name not in ours}

    def hidden(self) -> list[Path]:
        """Return the user's files in whose place Hydra reads another of ours."""
        if self.folder is None:
            return []
        ours = sorted(conf_folder().glob("*/*.yaml"))
        twins = {self.folder / x.relative_to(conf_folder()): x for x in ours}
        return [x for x in twins if x.is_file() and x.read_bytes() != twins[x].read_bytes()]

    def check_sizes(self, typed: Iterable[str]) -> None:
        """Refuse files that Hydra would never finish reading, in our groups or the `typed` ones."""
        for group in {*typed, *(path.name for path in conf_folder().iterdir())}:
            for file in self.own(group).values():
                with about(file):
                    check_size(file.read_bytes())
