"""Train `model=paper` at a quarter of its width on the synthetic platform, and score it."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import torch

import necs
from study import UNUSED, launch

NARROW: dict[str, Any] = {"width": 32, "message_width": 32, "latent": 16}
METRICS = [
    "avoidance",
    "w1_passing_m",
    "companions_kept",
    "classifier_auc",
    "ade_m",
    "w1_speed",
    "w1_acceleration",
    "pass_ratio",
    "nll",
    "fde_m",
    "off_walkable",
]
GRACE = 15  # steps that a simulated walker may take longer than the recorded one
LEVEL = 2.5  # m; the stairs lie at x = 2 m


def with_grace(segment: necs.Segment) -> necs.Segment:
    """Keep each simulated person for `GRACE` steps after they left the recording."""
    tracks = segment.tracks
    parts = tracks.position, tracks.velocity, tracks.present, tracks.measured
    position, velocity, present, measured = (
        torch.cat([x, torch.zeros_like(x[:1]).expand(GRACE, *x.shape[1:])]) for x in parts
    )
    lately = torch.stack([present.roll(delay, 0) for delay in range(GRACE + 1)]).any(0)
    present = present | (lately & tracks.people.simulated)
    return replace(
        segment, tracks=type(tracks)(tracks.people, position, velocity, present, measured)
    )


def misses(model: necs.Simulator, segments: Sequence[necs.Segment]) -> pd.Series:
    """Return how far in m to the side of the stairs each walker is on coming level with them.

    That is for all who were recorded to get there, and NaN for those who do not in the simulation.
    """
    made = necs.simulate(model, list(map(with_grace, segments)), leave="recorded")
    real, simulated = (
        crowd.table.query(f"simulated == 1 and x < {LEVEL}").groupby(["segment", "id"])["y"].first()
        for crowd in (necs.replay(segments), made)
    )
    _, low, _, high = made.site.exits[0].bounds
    return (simulated - simulated.clip(low, high)).abs().reindex(real.index)


def on_the_platform(out: Path) -> None:
    data = necs.load_data("platform", trains=100)
    model = necs.build_model("paper", data, **NARROW, training={"threads": 1})
    history = necs.train(model, data, out=out, validations=34)
    curves = history.dropna(subset="val/loss").set_index("step").filter(like="val/")
    print(curves.round(2).to_string())
    simulators = {
        "paper": model,
        "straight": necs.load_simulator("straight"),
        "straight at the speed of entry": necs.load_simulator("straight", slow_entry=0),
    }
    print(scores(simulators, data, "test", leave="recorded"))
    missed = misses(model, data.split("test"))
    print(
        f"Of {len(missed)} walkers, {missed.notna().mean():.0%} come level with the stairs: "
        f"{(missed < 0.5).mean():.0%} within 0.5 m of them, {(missed < 2).mean():.0%} within 2 m."
    )


def scores(
    simulators: dict[str, necs.Simulator], data: necs.Dataset, split: str, **options: Any
) -> str:
    statistics = dict.fromkeys(UNUSED, False)
    metrics = necs.evaluate(
        simulators, data.split(split), statistics=statistics, **options
    ).metrics()
    return pd.DataFrame(metrics).reindex(METRICS).round(3).to_string()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("outputs/paper_model"))
    on_the_platform(parser.parse_args().out / "platform")


if __name__ == "__main__":
    launch(main)
