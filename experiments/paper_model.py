"""Train `model=paper` at a quarter of its width, through its whole curriculum, and score it.

python experiments/paper_model.py                            # on the synthetic platform
python experiments/paper_model.py --ablation ANNOTATION_FOLDER   # the ablation's last row
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import necs
from ablation import FIGURES, UNUSED
from study import launch

NARROW: dict[str, Any] = {"width": 32, "message_width": 32, "latent": 16}
# For a run as short as the other rows of the ablation. Grand Central has ten exits, and the
# authors' rate of 1e-4 is meant for some seventy times as many steps.
SHORT = {"exit_nodes": 1, "training": {"batch_size": 4, "learning_rate": 1e-3, "threads": 1}}
STAIRS = "x < 2.5 and -5.5 < y < 1"  # m, within half a metre of the platform's exit


def share_at_the_exit(model: necs.Simulator) -> float:
    """Let five trains unload, and return the share of their passengers who reach the stairs."""
    scenario = necs.load_scenario("platform", runs=5, step=1, leave_on_arrival=False)
    train = scenario.model_copy(
        update={"crowds": {}, "inflows": {"train": scenario.inflows["train"]}}
    )
    table = necs.run_scenario(model, train).recording.table
    return table.eval(STAIRS).groupby([table["segment"], table["id"]]).any().mean()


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
    print(f"{share_at_the_exit(model):.0%} of passengers reach the exit")


def on_grand_central(folder: Path, out: Path, steps: int) -> None:
    data = necs.load_data("grand_central", path=folder)
    model = necs.build_model("paper", data, **NARROW, **SHORT)
    history = necs.train(model, data, out=out, max_steps=steps, validations=8)
    print(history.dropna(subset="val/loss").filter(regex="step$|val/").round(2).to_string())
    print(scores({"paper": model}, data, "val"))


def scores(
    simulators: dict[str, necs.Simulator], data: necs.Dataset, split: str, **options: Any
) -> str:
    statistics = dict.fromkeys(UNUSED, False)
    metrics = necs.evaluate(
        simulators, data.split(split), statistics=statistics, **options
    ).metrics()
    return pd.DataFrame(metrics).reindex([*FIGURES, "fde_m", "off_walkable"]).round(3).to_string()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--ablation", type=Path, metavar="FOLDER")
    parser.add_argument("--steps", type=int, default=800, help="of the ablation's training")
    parser.add_argument("--out", type=Path, default=Path("outputs/paper_model"))
    options = parser.parse_args()
    if options.ablation:
        on_grand_central(options.ablation, options.out / "grand_central", options.steps)
    else:
        on_the_platform(options.out / "platform")


if __name__ == "__main__":
    launch(main)
