"""The page of `necs inspect`: what the tracks hold, and whether they can be trained on."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from necs.crowd.recording import Recording
from necs.report.inspection import write_overview
from necs.report.page import Section, write_page

WOULD_STOP = "Training would stop"

_HOW_TO_READ = (
    "The map shows the tracks on the site, with a dot where each ends. They should lie on the "
    "white floor, and dots far from any door can mark people whom the tracker lost. The curve "
    "counts the people in view. In the histogram of speeds, free walking makes a peak near 1.3 "
    "m/s and standing one near 0. A peak far from these can mean a wrong unit or frame rate."
)


def overview(summary: Mapping[str, Any]) -> str:
    """Return the answer of an inspection in a few sentences, from what `summary.json` holds."""
    count, speed = len(summary.get("recordings", ())), summary["median_speed"]
    subject = f"These {count:,} recordings show" if count else "This recording shows"
    people = f"{summary['people']:,} {'person' if summary['people'] == 1 else 'people'}"
    text = f"{subject} {people} over {summary['duration_s']:,.1f} s"
    text += "." if speed is None else f", with a median speed of {speed:.2f} m/s."
    if WOULD_STOP in summary["training"]:
        text += " Training would stop with these options."
    else:
        text += " The tracks can be trained on with these options."
    if doubts := len(summary["warnings"]):
        text += f" Check the {'warning' if doubts == 1 else f'{doubts} warnings'} first."
    return text


def write_inspection(
    recordings: Sequence[Recording], summary: Mapping[str, Any], lines: Mapping[str, str], out: Path
) -> None:
    """Write `tracks.png` and `report.html`. The `lines` say how the files were read."""
    figure, training = write_overview(recordings, out / "tracks.png"), dict(summary["training"])
    warnings = [f"Warning: {text.rstrip('.')}." for text in summary["warnings"]]
    if reason := training.pop(WOULD_STOP, None):
        warnings.insert(0, f"{WOULD_STOP}: {reason.rstrip('.')}.")
    sections = [
        Section("Summary", overview(summary), _key_facts(summary), warnings=warnings),
        Section("Where, when and how fast", _HOW_TO_READ, figures=[figure]),
        Section("How the data were read and prepared", facts={**lines, **training}),
    ]
    name = recordings[0].source if len(recordings) == 1 else f"{len(recordings):,} recordings"
    write_page(out / "report.html", f"Inspection: {name}", sections)


def _key_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    facts = {
        "People": ("{:,}", summary["people"]),
        "Duration": ("{:,.1f} s", summary["duration_s"]),
        "Median speed": ("{:.2f} m/s", summary["median_speed"]),
        "Time between a person's rows": ("{:.3g} s", summary["median_interval_s"]),
        "Floor area": ("{:,.1f} m²", summary["floor_area_m2"]),
        "Rows off the floor": ("{:.1f} %", 100 * summary["off_floor"]),
    }
    return {name: form.format(value) for name, (form, value) in facts.items() if value is not None}
