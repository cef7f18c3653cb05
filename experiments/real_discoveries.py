"""Run `necs discover` on five real recordings, on their halves, or on copies of one for its time.

The folder is laid out as `data/README.md` describes. `finding.png` is the README's figure.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import necs
from necs.discovery.discovery import choose_families, conclude
from necs.discovery.inquiry import Inquiry, investigate
from necs.discovery.steps import Steps
from necs.report.discovery_text import answers
from necs.report.page import BLUE, GREY, ORANGE, house_style

UCY = {name: {"preset": "ucy", "path": name} for name in ("students03", "zara01", "zara02")}
RECORDINGS = {
    "grand_central": ("grand_central", "grand-central/Annotation", {}),
    "lyon": ("lyon", "lyon", {}),
    "circle": ("file", "circle-antipode", {"unit": "cm", "frame_rate": 25}),
    "ucy": ("several", "eth-ucy", {"sources": UCY, "step": 0.4}),
    "corridor": ("file", "juelich/bi_corr_400_b_03.txt", {}),
}
TITLES = (
    "Grand Central",
    "Festival in Lyon",
    "Circle crossing",
    "UCY, outdoors",
    "Two-way corridor",
)
RUNGS = {
    "distance": ("distance", GREY),
    "position": ("distance and bearing", BLUE),
    "closest_approach": ("time and distance of closest approach", ORANGE),
}


def load(name: str, folder: Path) -> necs.Dataset:
    preset, path, options = RECORDINGS[name]
    return necs.load_data(preset, path=str(folder / path), **options)


def half(data: necs.Dataset, which: int) -> list[necs.Segment]:
    """Return the first or the second half in time of each recording, or every other short run."""
    segments = data.split("all")
    rows = pd.DataFrame({"source": x.source, "start": x.start} for x in segments)
    if rows["source"].is_unique:
        return list(segments[which::2])
    rank = rows.groupby("source")["start"].rank(pct=True)
    return [x for x, late in zip(segments, rank > 0.5, strict=True) if late == which]


def repeated(data: necs.Dataset, times: int) -> list[necs.Segment]:
    """Return the recording several times in a row, as one."""
    segments = data.split("all")
    span = max(x.start + x.tracks.people.step * (len(x.tracks) + 10) for x in segments)
    return [replace(x, start=x.start + copy * span) for copy in range(times) for x in segments]


@house_style()
def draw(out: Path) -> None:
    """Draw the share of each kind of variable, for the recordings that `out` holds."""
    files = zip(TITLES, (out / f"{name}_1/ladder.csv" for name in RECORDINGS), strict=True)
    ladders = {title: pd.read_csv(x, index_col="hypothesis") for title, x in files if x.exists()}
    both = pd.concat(ladders, axis=1)
    gains, errors = (both.xs(name, axis=1, level=1) for name in ("gain", "error"))
    figure = Figure(figsize=(7.5, 2.7), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(ladders))
    for shift, (rung, (label, colour)) in zip((-0.26, 0, 0.26), RUNGS.items(), strict=True):
        share, error = (100 * x.loc[rung] / gains.loc["free"] for x in (gains, errors))
        look = {"color": colour, "label": label, "error_kw": {"lw": 0.8}}
        axes.bar(places + shift, share, 0.24, yerr=1.96 * error, **look)
    axes.axhline(0, color="black", lw=0.8)
    axes.set_xticks(places, list(ladders))
    axes.set(ylabel="share of a free force's gain (%)", ylim=(None, 100))
    figure.legend(loc="outside upper center", ncols=3, title="The force may depend only on")
    figure.savefig(out / "finding.png", dpi=120)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=RECORDINGS, default=list(RECORDINGS))
    parser.add_argument("--halves", action="store_true", help="give the variable of each half")
    parser.add_argument("--times", type=int, default=1, help="repeat each recording so often")
    parser.add_argument("--out", type=Path, default=Path("outputs/real_discoveries"))
    given = parser.parse_args()
    for name in given.only:
        data = load(name, given.folder)
        if given.halves:
            for which in (0, 1):
                found = Inquiry.begin(Steps.of({"": half(data, which)}), progress=False)
                print(f"{name}, half {which + 1}: {found.variable}", flush=True)
            continue
        began, segments = time.monotonic(), {"": repeated(data, given.times)}
        *_, last = investigate(segments, choose_families(None), 0, progress=True)
        necs.write_discovery(found := conclude(last), given.out / f"{name}_{given.times}")
        lines = (f"  {x.verdict}: {x.text}" for x in answers(found.findings))
        print(f"{name} took {time.monotonic() - began:.0f} s", *lines, sep="\n", flush=True)
    if given.times == 1 and not given.halves:
        draw(given.out)
