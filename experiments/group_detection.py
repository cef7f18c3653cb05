"""The detection of groups on four outdoor scenes, against their labels.

Usage: python experiments/group_detection.py FOLDER
The folder holds seq_eth, zara01, zara02 and students03.
"""

import argparse
from itertools import product
from pathlib import Path

import pandas as pd

from necs import Recording, load_recordings
from necs.stats import PairwiseScore, UnsupportedError, compute_pairwise_f1, detect_groups

FRAME_RATES = {"seq_eth": 15, "zara01": 25, "zara02": 25, "students03": 25}
TUNING_SCENES = ("zara01", "students03")  # of the detector's defaults
GRID = {
    "max_distance": (1.0, 1.2, 1.5, 2.0),
    "max_velocity_difference": (0.2, 0.3, 0.4, 0.5),
    "min_share": (0.3, 0.4, 0.5, 0.6, 0.7),
    "min_time": (1.0, 2.0, 4.0),
}


def read_scene(folder: Path, scene: str) -> Recording:
    return load_recordings(folder / scene / "obsmat.txt", frame_rate=FRAME_RATES[scene])[0]


def labels_of(recording: Recording) -> pd.DataFrame:
    return recording.table[["id", "group"]].drop_duplicates()


def detection_score(folder: Path, scene: str) -> PairwiseScore:
    recording = read_scene(folder, scene)
    return compute_pairwise_f1(detect_groups(recording), labels_of(recording))


def grid_scores(folder: Path, scene: str) -> pd.Series:
    """Return the F1 of each setting in `GRID`; 0 where the detector refuses the scene."""
    recording = read_scene(folder, scene)
    labels, scores = labels_of(recording), {}
    for setting in product(*GRID.values()):
        try:
            detected = detect_groups(recording, **dict(zip(GRID, setting, strict=True)))
        except UnsupportedError:
            scores[setting] = 0.0
        else:
            scores[setting] = compute_pairwise_f1(detected, labels).f1
    return pd.Series(scores).rename_axis(list(GRID))


def leave_one_scene_out(scores: pd.DataFrame) -> pd.DataFrame:
    """From F1 `[settings, scenes]`, score each scene with the setting that is best on the rest."""
    rows = {}
    for scene in scores:
        others = scores.drop(columns=scene).mean(axis=1)
        best = int(others.argmax())
        setting = scores.index.to_frame().iloc[best].to_dict()
        rows[scene] = setting | {"tuning_f1": others.max(), "held_out_f1": scores[scene].iloc[best]}
    return pd.DataFrame.from_dict(rows, orient="index")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for scene in FRAME_RATES:
        for name in ("obsmat.txt", "groups.txt"):
            if not (folder / scene / name).is_file():
                parser.error(f"{folder} lacks {scene}/{name}")
    print("With the detector's defaults:")
    for scene in FRAME_RATES:
        score = detection_score(folder, scene)
        print(
            f"Groups in {scene} ({'tuning' if scene in TUNING_SCENES else 'held out'}): pairwise "
            f"F1 {score.f1:.3f}; {score.true_pairs} pairs found, {score.missed_pairs} missed, "
            f"{score.false_pairs} false"
        )
    print("With the limits chosen on the other three scenes:", flush=True)
    scores = pd.DataFrame({scene: grid_scores(folder, scene) for scene in FRAME_RATES})
    print(leave_one_scene_out(scores).round(3).to_string())


if __name__ == "__main__":
    main()
