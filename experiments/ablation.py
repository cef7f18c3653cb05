"""Take one part after another out of the default model, and score the rest on validation data.

Usage: python experiments/ablation.py ANNOTATION_FOLDER [VARIANT…]
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import necs
from study import launch

NO_FREE_ROLLOUTS = {"free_rollouts": {"weight": 0}}
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "no_lstm": {"memory": "none"},
    "no_edge_correction": {"edge_correction": False, "contact_correction": False},
    "no_shared_noise": {"shared_noise": False},
    "no_positions": {"position_inputs": False},
    "no_free_rollouts": {"training": NO_FREE_ROLLOUTS},
    # As many steps of people in a batch as the default has.
    "single_steps": {
        "training": NO_FREE_ROLLOUTS
        | {"rollout_steps": 1, "batch_size": 48, "windows_per_segment": 32}
    },
    # The paper's loss, curriculum and temperature, with our network and optimiser.
    "paper_recipe": {
        "temperature": 0.1,
        "loss": {"beta": 0.01, "anneal": 100 / 340, "relative_position": 10},
        "training": NO_FREE_ROLLOUTS
        | {
            "epochs": 340,
            "rollout_steps": 1,
            "rollout_grows_after": [50, 100, 150, 200, 225, 250, 275, 300],
            "feedback": 1,
            "batch_size": 16,
        },
    },
}
FIGURES = [
    "classifier_auc",
    "ade_m",
    "w1_speed",
    "w1_acceleration",
    "w1_gap",
    "contact_ratio",
    "share_in_groups",
]
UNUSED = ["fundamental_diagram", "velocity_field", "positions", "pair_distribution", "flow"]


def score(variant: str, data: necs.Dataset, out: Path, steps: int) -> dict[str, float]:
    model = necs.build_model("necs", data, **VARIANTS[variant])
    necs.train(model, data, out=out / variant, max_steps=steps, validations=1, progress_bar=False)
    statistics = dict.fromkeys(UNUSED, False)
    scores = necs.evaluate({variant: model}, data.split("val"), statistics=statistics)
    return scores.metrics()[variant]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("variants", nargs="*", default=list(VARIANTS))
    parser.add_argument("--out", type=Path, default=Path("outputs/ablation"))
    parser.add_argument("--steps", type=int, default=800, help="of training")
    options = parser.parse_args()
    if unknown := set(options.variants) - set(VARIANTS):
        parser.error(f"there is no variant '{min(unknown)}'; choose from {', '.join(VARIANTS)}")
    recording = necs.load_data("grand_central", path=options.folder)
    rows = {name: score(name, recording, options.out, options.steps) for name in options.variants}
    print(pd.DataFrame(rows).reindex([*FIGURES, "nll"]).T.round(3).to_string())


if __name__ == "__main__":
    launch(main)
