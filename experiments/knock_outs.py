"""Score the default model on Grand Central's validation split, with one part out at a time.

Usage: python experiments/knock_outs.py ANNOTATION RUNS, where RUNS holds the trained model as
`necs`, and any other jobs of the sweep `+experiment=ablation`, which train it without a part. The
parts that no key removes are switched off in the trained model.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import torch

import necs
from study import UNUSED, launch

METRICS = ["energy_score_m", "spread", "classifier_auc", "avoidance", "companions_kept"]
RETRAINED = ("no_memory", "no_edge_correction", "no_free_rollouts")


def no_pair_force(model: Any) -> None:
    for weights in model.force.network[-1].parameters():
        weights.zero_()


def no_network(model: Any) -> None:
    """What is left relaxes towards its mean speed so far, and has noise and the edge correction."""
    no_pair_force(model)
    for weights in model.drive.wanted.parameters():
        weights.zero_()


def no_correction(model: Any) -> None:
    model.correction = None


def no_latents(model: Any) -> None:
    """Hold them at the prior's mean, which leaves the decoder's own noise."""
    draws, latents = model._draws, 2 + model.settings.latent
    model._draws = lambda *given: torch.nn.functional.pad(draws(*given)[:, :2], (0, latents))


def no_places(model: Any) -> None:
    model.places = None


@torch.no_grad()
def changed(folder: Path, change: Callable[[Any], None]) -> necs.Simulator:
    change(model := necs.load_simulator(folder))
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("annotation", type=Path)
    parser.add_argument("runs", type=Path)
    options = parser.parse_args()
    segments = necs.load_data("grand_central", path=options.annotation, until=3000).split("val")
    trained = [name for name in RETRAINED if (options.runs / name).is_dir()]
    models = {name: necs.load_simulator(options.runs / name) for name in ("necs", *trained)}
    for change in (no_network, no_pair_force, no_correction, no_latents, no_places):
        models[change.__name__] = changed(options.runs / "necs", change)
    statistics = dict.fromkeys([*UNUSED, "velocities", "neighbours", "likelihood"], False)
    scores = necs.evaluate(models, segments, statistics=statistics, samples=4, progress=True)
    print(pd.DataFrame(scores.metrics()).loc[METRICS, list(models)].T.round(3).to_string())


if __name__ == "__main__":
    launch(main)
