"""Draw the pictures of the README's first screen, from the folder that `make demo` has written.

demo.gif is the learned crowd in the busiest test segment. demo.png is what the probe `law` has
measured in the ensemble, beside what it measures in the law that made the tracks.
"""

import argparse
import json
from pathlib import Path

import pandas as pd
import yaml
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import necs
from necs.report.page import BLUE, house_style

PANELS = {
    "time": "time to the closest approach, on a collision course (s)",
    "distance": "distance, on any course (m)",
}
SPEED_UP = 2  # over real time
COLOURS = 32


def animate(study: Path, path: Path) -> None:
    options = yaml.safe_load((study / "config.yaml").read_bytes())["data"]
    data = necs.load_data(options.pop("source"), **options)
    busiest = max(data.split("test"), key=lambda segment: len(necs.replay([segment]).table))
    crowd = necs.simulate(necs.load_simulator(study / "ensemble/0"), [busiest])
    title = f"The learned crowd, at {SPEED_UP} times its speed"
    necs.write_animation({title: necs.Recording(crowd.table, crowd.site, data.source)}, path)
    # With one small palette, a frame stores only the pixels that have changed.
    with Image.open(path) as animation:
        frames = [frame.convert("RGB") for frame in ImageSequence.Iterator(animation)]
    palette = frames[len(frames) // 2].quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
    first, *others = (x.quantize(palette=palette, dither=Image.Dither.NONE) for x in frames)
    duration = 1000 * data.step / SPEED_UP
    first.save(path, save_all=True, append_images=others, duration=duration, loop=0)


@house_style()
def draw_law(study: Path, path: Path) -> None:
    table = pd.read_csv(study / "probes/law/results.csv")
    members = json.loads((study / "probes/law/summary.json").read_bytes())["law"]["learned"]
    figure = Figure(figsize=(9, 2.5), layout="constrained")
    for axes, (variable, label) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
        rows = table[table["variable"] == variable]
        true, learned = (rows[rows["simulator"] == x] for x in ("true law", "learned"))
        learned = learned[learned["supported"]]
        axes.plot(true["at"], true["value"], "k--", label="the law that made the tracks")
        name = f"learned from the tracks ({members['models']} models, 95 % interval)"
        axes.plot(learned["at"], learned["value"], color=BLUE, marker=".", label=name)
        axes.fill_between(
            learned["at"], learned["ci_low"], learned["ci_high"], color=BLUE, alpha=0.2, linewidth=0
        )
        axes.set(xlabel=label, ylabel="push of a stranger (m/s²)")
    figure.axes[1].legend()
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path, help="the folder of the demo")
    parser.add_argument("--out", type=Path, default=Path("docs"))
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    draw_law(given.study, given.out / "demo.png")
    animate(given.study, given.out / "demo.gif")
    for file in sorted(given.out.glob("demo.*")):
        print(f"Wrote {file}, {file.stat().st_size / 1000:,.0f} kB")
