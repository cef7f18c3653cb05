"""Two recordings of the same people, side by side."""

import numpy as np
import pandas as pd

from necs.errors import UnsupportedError
from necs.recording import Recording
from necs.stats.motion import compute_kinematics, focal_rows, motion

_CLIP = 6  # rows that the classifier sees at once
_CLIP_COLUMNS = ["speed", "push", "turn", "gap", "gap_ahead", "gap_left"]
_FOLDS = 3
_LEAST_CLIPS = 100
_MOST_CLIPS = 50_000


def match(simulated: Recording, recorded: Recording) -> tuple[Recording, Recording]:
    """Return both crowds on the same rows: the people and times that both have.

    Those who left one crowd early are thus missing from both, and do not pass for a difference in
    speed or density. The recorded rows are repeated for each sample.
    """
    made, real = (motion(crowd).round({"t": 6}) for crowd in (simulated, recorded))
    # Another tool's table knows nothing of segments or context; it takes the recording's.
    borrowed = [name for name in ("segment", "simulated") if name not in simulated.table]
    columns = ["segment", "sample", "id", "t", "x", "y", "simulated"]
    # Scenes that share ids and times, such as a scenario's runs, must each meet their own.
    key = ["id", "t"]
    for name in ("segment", "sample"):
        if real.duplicated(key).any() and real[name].nunique() > 1:
            key.append(name)
    borrowed = [name for name in borrowed if name not in key]
    made, real = made[columns].drop(columns=borrowed), real[[*key, "x", "y", *borrowed]]
    if pd.api.types.is_numeric_dtype(made["id"]) != pd.api.types.is_numeric_dtype(real["id"]):
        made, real = made.astype({"id": str}), real.astype({"id": str})
    both = made.merge(real, on=key, suffixes=("", "_real"))
    if both.empty:
        raise UnsupportedError("the two recordings have no person at the same time")
    made, real = both[columns], both.assign(x=both["x_real"], y=both["y_real"])[columns]
    return Recording(made, simulated.site, simulated.source), Recording(
        real, recorded.site, recorded.source
    )


def compute_displacement_errors(simulated: Recording, recorded: Recording) -> pd.DataFrame:
    """Return how far each simulated person is from their own recorded position.

    The error at time t is the distance between the two positions. It is taken at the times at which
    both recordings have that person.

    Args:
        simulated: The simulated tracks.
        recorded: The recorded tracks, with the same ids and times.

    Returns:
        A row for each simulated person, with `segment, sample, id`, the number of `rows` compared,
        the `mean` error in m (the average displacement error), and the `final` error in m.
    """
    made, real = (focal_rows(crowd) for crowd in match(simulated, recorded))
    offset = simulated.site.shortest((made[["x", "y"]] - real[["x", "y"]]).to_numpy())
    errors = made.assign(error=np.hypot(*offset.T)).groupby(["segment", "sample", "id"])["error"]
    return errors.agg(rows="size", mean="mean", final="last").reset_index()


def compare_samples(simulated: Recording, recorded: Recording) -> pd.DataFrame:
    """Return what the energy score is made of, for each `segment`.

    That is the number of `pairs` of samples that have a person at the same time, and their mean
    `error` and mean distance `apart` in m. A pair counts only while both have the person, so that
    the two means are over the same rows.
    """
    made, real = (focal_rows(crowd) for crowd in match(simulated, recorded))
    offset = simulated.site.shortest((made[["x", "y"]] - real[["x", "y"]]).to_numpy())
    rows = made.assign(dx=offset[:, 0], dy=offset[:, 1]).set_index(["segment", "id", "t", "sample"])
    dx, dy = (rows[axis].unstack("sample") for axis in ("dx", "dy"))
    error = dx.to_numpy() + 1j * dy.to_numpy()
    sums = np.zeros((len(error), 3))
    for shift in range(1, error.shape[1]):
        between = error - np.roll(error, shift, axis=1)
        both = ~np.isnan(between)
        between = simulated.site.shortest(np.stack([between.real, between.imag], axis=-1))
        parts = (both, np.abs(error), np.linalg.norm(between, axis=-1))
        sums += np.column_stack([np.where(both, part, 0).sum(1) for part in parts])
    if not sums[:, 0].any():
        raise UnsupportedError("it compares several samples, so give samples=8")
    table = pd.DataFrame(sums, dx.index, ["pairs", "error", "apart"]).groupby("segment").sum()
    table[["error", "apart"]] = table[["error", "apart"]].div(table["pairs"], axis=0)
    return table.reset_index()


def clips(recording: Recording) -> pd.DataFrame:
    """Return overlapping clips of the first sample's tracks: `segment, id` and their features."""
    rows = compute_kinematics(recording)
    rows = rows[(rows["simulated"] == 1) & (rows["sample"] == rows["sample"].min())]
    starts = np.arange(0, len(rows) - _CLIP + 1, max(_CLIP // 2, len(rows) // _MOST_CLIPS))
    values = rows[_CLIP_COLUMNS].to_numpy()[starts[:, None] + np.arange(_CLIP)]
    whole = np.isfinite(values).all((1, 2))  # a track's first rows have no velocity
    values = values[whole]
    features = np.hstack(
        [values.reshape(-1, _CLIP * len(_CLIP_COLUMNS)), values.mean(1), values.std(1)]
    )
    owners = rows[["segment", "id"]].iloc[starts[whole]].reset_index(drop=True)
    return owners.join(pd.DataFrame(features))


def classify(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Return `segment, first, belief` for all clips, from trees that never saw the same person."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.model_selection import GroupKFold, cross_val_predict

    for table in (first, second):
        if len(table) < _LEAST_CLIPS or table["id"].nunique() < 3 * _FOLDS:
            raise UnsupportedError(
                f"a classifier needs {_LEAST_CLIPS} clips of {3 * _FOLDS} people"
            )
    both = pd.concat([first, second], ignore_index=True)
    label = both.index < len(first)
    belief = cross_val_predict(
        HistGradientBoostingClassifier(early_stopping=False, random_state=0),
        both.drop(columns=["segment", "id"]).to_numpy(),
        label,
        groups=pd.factorize(both["id"], sort=True)[0],
        cv=GroupKFold(_FOLDS),
        method="predict_proba",
    )
    return pd.DataFrame({"segment": both["segment"], "first": label, "belief": belief[:, 1]})


def compute_classifier_auc(simulated: Recording, recorded: Recording) -> float:
    """Return how well a classifier tells short clips of simulated tracks from recorded ones.

    A clip is six consecutive rows of one person's speed, acceleration and nearest neighbour.
    Gradient-boosted trees are cross-validated in three folds, and are never tested on a person whom
    they were trained on.

    Args:
        simulated: The simulated tracks, of which the first sample is used.
        recorded: The recorded tracks, at the same time step.

    Returns:
        The area under the ROC curve. It is 0.5 if the two cannot be told apart, and 1 if they
        always can.
    """
    from sklearn.metrics import roc_auc_score

    beliefs = classify(clips(simulated), clips(recorded))
    return float(roc_auc_score(beliefs["first"], beliefs["belief"]))
