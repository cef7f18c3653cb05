"""What a study calls its simulators, its steps and its answers. A step's name is its folder."""

from typing import NotRequired, TypedDict

LEARNED, TRUTH = "learned", "true law"
INSPECTION, EVALUATION = "inspection", "evaluation"
LAW = "law"  # the probe


class Answer(TypedDict):
    question: str
    verdict: str
    text: str
    true_law: NotRequired[str]  # the same answer for the simulator that made the tracks


def in_words(preset: str) -> str:
    return preset.replace("_", " ")
