"""What a study calls its steps, and its record of what has become of each."""

import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from necs.errors import NecsError
from necs.files.disk import write_json
from necs.study.schedule import Outcome
from necs.training.checkpoints import differences, other_run

LEARNED, TRUTH = "learned", "true law"
DISCOVERY, INSPECTION, EVALUATION = "discovery", "inspection", "evaluation"
LAW = "law"  # the probe
JOURNAL = Path("steps.json")
EARLIER = "earlier"  # the folder for what a smaller budget made
_VERSION = 1


class Answer(TypedDict):
    question: str
    verdict: str
    text: str
    true_law: NotRequired[str]  # the same answer for the simulator that made the tracks


def in_words(preset: str) -> str:
    return preset.replace("_", " ")


class Journal:
    """The settings of the study in a folder, and the outcome of each step that has ended."""

    def __init__(self, out: Path) -> None:
        self._file = out / JOURNAL
        self.settings: dict[str, Any] = {}
        self.outcomes: dict[str, Outcome] = {}
        self.seconds: dict[str, float] = {}
        self.measured: list[str] = []  # the steps whose models the measurements were made on
        if not self._file.exists():
            return
        try:
            stored = json.loads(self._file.read_bytes())
            if stored["format_version"] > _VERSION:
                raise NecsError(f"{self._file} comes from a newer release; upgrade necs")
            self.settings, self.seconds = dict(stored["settings"]), dict(stored["seconds"])
            self.measured = list(stored["measured"])
            self.outcomes = {name: Outcome(**x) for name, x in stored["outcomes"].items()}
        except (ValueError, LookupError, TypeError, AttributeError):
            raise NecsError(f"{self._file} is damaged; choose another out=") from None

    def require(self, settings: Mapping[str, Any]) -> None:
        """Refuse a folder that holds a study with other `settings`, but for its budget."""
        given = json.loads(json.dumps(settings))
        given["budget"] = self.settings.get("budget", given["budget"])
        if other := differences(self.settings, given):
            raise other_run(self._file.parent, other)
        self.settings = given

    def findings(self, step: str) -> dict[str, Any] | None:
        """Return those of a step that has a result, even one that was cut short."""
        outcome = self.outcomes.get(step)
        return outcome.findings if outcome and outcome.usable else None

    def note(self, step: str, outcome: Outcome, seconds: float) -> None:
        self.outcomes[step], self.seconds[step] = outcome, round(seconds, 1)
        self.save()

    def set_aside(self, names: Sequence[str]) -> None:
        """Forget these steps, and keep their folders or files under the budget that made them."""
        self.outcomes = {step: x for step, x in self.outcomes.items() if step not in names}
        self.save()
        out = self._file.parent
        for name in names:
            if (out / name).exists():
                kept = out / EARLIER / f"{self.settings['budget']:.0f}s" / name
                kept.parent.mkdir(parents=True, exist_ok=True)
                shutil.rmtree(kept, ignore_errors=True)  # of a call that was killed right here
                (out / name).replace(kept)

    def save(self) -> None:
        outcomes = {name: asdict(outcome) for name, outcome in self.outcomes.items()}
        content = {"settings": self.settings, "outcomes": outcomes, "seconds": self.seconds}
        write_json({"format_version": _VERSION} | content | {"measured": self.measured}, self._file)


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield a folder to write to, which takes the place of `folder` if the block succeeds."""
    partial = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)  # of a step that was killed
    try:
        yield partial
        shutil.rmtree(folder, ignore_errors=True)
        partial.rename(folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
