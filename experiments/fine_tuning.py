"""Train on a few minutes of tracks, from nothing and from init=pretrained, and compare the two.

Usage: python experiments/fine_tuning.py FOLDER [zara] [grand_central]. The folder holds `eth-ucy`
and `grand-central`. Each run has the same time limit, so run it on a quiet machine.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

import necs
from ablation import UNUSED
from study import launch

Case = tuple[necs.Dataset, Sequence[necs.Segment]]  # to train on, and to test on
METRICS = ["classifier_auc", "avoidance", "ade_m", "pass_ratio", "companions_kept", "w1_speed"]


def zara(folder: Path) -> Case:
    first, second = (folder / "eth-ucy" / scene / "obsmat.txt" for scene in ("zara01", "zara02"))
    test = necs.load_data("ucy", path=second).split("all")
    return necs.load_data("ucy", path=first, until=60), test


def grand_central(folder: Path) -> Case:
    path = folder / "grand-central" / "Annotation"
    test = necs.load_data("grand_central", path=path, until=3000).split("test")
    return necs.load_data("grand_central", path=path, until=600), test


CASES: dict[str, Callable[[Path], Case]] = {"zara": zara, "grand_central": grand_central}


def compare(name: str, folder: Path, out: Path, time: str, seed: int) -> pd.DataFrame:
    data, test = CASES[name](folder)
    # Another recording has another outline, so only a model of Grand Central may learn places.
    places = name == "grand_central"
    models = {
        "nothing": necs.build_model("necs", data, seed=seed, position_inputs=places),
        "pretrained": necs.adapt_model("pretrained", data, seed=seed),
    }
    for start, model in models.items():
        run = out / name / f"{start}_{seed}"
        necs.train(model, data, out=run, seed=seed, max_time=time, progress_bar=False)
    scores = necs.evaluate(models, test, statistics=dict.fromkeys(UNUSED, False)).metrics()
    return pd.DataFrame({f"from {start}": scores[start] for start in models}).reindex(METRICS).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--time", default="2m", help="of each training run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("outputs/fine_tuning"))
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case '{min(unknown)}'; choose from {', '.join(CASES)}")
    for name in options.cases:
        table = compare(name, options.folder, options.out, options.time, options.seed)
        print(f"{name}\n{table.astype(float).round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    launch(main)
