"""Take one part out of the default model or put one in, and score that on validation data.

Usage: python experiments/ablation.py ANNOTATION_FOLDER [VARIANT…]
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import necs
from study import launch

VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "default": ("necs", {}),
    "no_lasting_pace": ("necs", {"lasting_pace": False}),
    "no_lstm": ("necs", {"memory": "none"}),
    "no_edge_correction": ("necs", {"edge_correction": False}),
    "with_free_rollouts": ("necs", {"training": {"free_rollouts": {"weight": 10}}}),
    "with_contact_term": ("necs", {"contact_correction": True}),
    "necs_direct": ("necs_direct", {}),
}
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
]
UNUSED = [
    *("fundamental_diagram", "velocity_field", "positions", "pair_distribution", "flow"),
    *("journeys", "lines", "crowding", "groups", "paths", "collisions"),
]


def trained(variant: str, data: necs.Dataset, out: Path, steps: int) -> dict[str, necs.Simulator]:
    """Return the variant and, for the default, those that need no training of their own."""
    preset, changes = VARIANTS[variant]
    model = necs.build_model(preset, data, **changes)
    necs.train(model, data, out=out / variant, max_steps=steps, validations=1, progress_bar=False)
    if variant != "default":
        return {variant: model}
    blind = necs.load_simulator(out / variant)
    for name, table in blind.state_dict().items():
        if name.startswith("energy.potentials"):
            table.zero_()
    spread = necs.load_simulator(out / variant, pace_spread=1)
    return {variant: model, "no_energy": blind, "full_spread_of_pace": spread}


def score(variant: str, data: necs.Dataset, out: Path, steps: int) -> dict[str, dict[str, float]]:
    models, statistics = trained(variant, data, out, steps), dict.fromkeys(UNUSED, False)
    metrics = necs.evaluate(models, data.split("val"), statistics=statistics, samples=2).metrics()
    return {name: metrics[name] for name in models}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("variants", nargs="*", default=list(VARIANTS))
    parser.add_argument("--out", type=Path, default=Path("outputs/ablation"))
    parser.add_argument("--steps", type=int, default=400, help="of training")
    options = parser.parse_args()
    if unknown := set(options.variants) - set(VARIANTS):
        parser.error(f"there is no variant '{min(unknown)}'; choose from {', '.join(VARIANTS)}")
    recording = necs.load_data("grand_central", path=options.folder)
    rows = {}
    for variant in options.variants:
        rows |= score(variant, recording, options.out, options.steps)
    print(pd.DataFrame(rows).reindex(METRICS).T.round(3).to_string())


if __name__ == "__main__":
    launch(main)
