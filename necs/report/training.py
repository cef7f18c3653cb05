"""The page that ends a training run."""

from dataclasses import replace
from os import PathLike

import pandas as pd
from matplotlib.figure import Figure

from necs.core.files import user_path
from necs.core.recording import Recording
from necs.core.segment import Segment
from necs.core.simulator import Simulator
from necs.data.dataset import Dataset, Subset, subsets
from necs.evaluation.evaluation import Evaluation, evaluate
from necs.evaluation.statistics import STATISTICS
from necs.report.evaluation import scoreboard_section
from necs.report.maps import tracks_figure
from necs.report.page import Section, write_page
from necs.report.replay import replay_data
from necs.report.style import BLUE, ORANGE, house_style

_SEGMENTS_SIMULATED, _SEGMENTS_DRAWN = 8, 2
_STATISTICS = ("errors", "velocities", "positions")
_ROUND = "inversion/round"
_POTENTIALS = {
    "course": "closest approaches",
    "spacing": "distance between people",
    "company": "distance between companions",
    "formation": "formation of companions",
    "gait": "speed and acceleration",
}
_CURVES = {
    "loss": "Loss",
    "reconstruction": "Reconstruction (nats)",
    "kl": "KL divergence (nats)",
    "relative_position": "Relative-position error (m)",
    "active_latents": "Active latent dimensions",
    "rollout_error": "Position error of a free rollout (m)",
}


def write_training_report(
    model: Simulator,
    data: Dataset,
    history: pd.DataFrame,
    path: str | PathLike[str],
    *,
    seed: int = 0,
) -> None:
    """Write a page with the learning curves, and validation tracks beside their simulation.

    Args:
        model: The trained model.
        data: The data set that it was trained on.
        history: The log that `train` returned.
        path: The HTML file to write.
        seed: The seed of the simulation.
    """
    parts = subsets(data, "val")
    statistics = {name: name in _STATISTICS for name in STATISTICS}
    figures, scoreboards, replays = [], [], []
    for part in parts:
        segments = _busiest(part, -(-_SEGMENTS_SIMULATED // len(parts)))
        evaluation = evaluate({"simulated": model}, segments, statistics=statistics, seed=seed)
        drawn = segments[: -(-_SEGMENTS_DRAWN // len(parts))]
        title = f"{part.name}, {segments[0].source}" if part.name else data.source
        figures += [_tracks(evaluation, segment, title) for segment in drawn]
        board = scoreboard_section(evaluation)
        scoreboards.append(replace(board, title=f"Scoreboard: {title}") if part.name else board)
        replays.append((evaluation.recordings, [segment.number for segment in drawn]))
    last = history.iloc[-1]
    curves = f"{last['step']:,.0f} steps in {last['seconds']:,.0f} s."
    if "train/beta" in history:
        curves += (
            " Validation keeps the first rollout length and the final KL weight throughout, so its "
            "loss can differ from the training loss."
        )
    sections = [
        *_cut_short(last),
        Section("Recorded and simulated", "The busiest validation segments.", figures=figures),
        Section("Learning curves", curves, figures=[_curves_figure(history)]),
        *_by_source(history),
        *_inversion(history),
        *_parameters(history),
        *scoreboards,
        Section("Replay", replay=replay_data(*replays[0])),
        Section("Data", facts=data.summary()),
    ]
    write_page(user_path(path), f"Training report: {data.source}", sections)


def _busiest(subset: Subset, count: int) -> list[Segment]:
    return sorted(subset.segments, key=lambda s: -int(s.tracks.learnable().sum()))[:count]


def _tracks(evaluation: Evaluation, segment: Segment, title: str) -> Figure:
    crowds = {name: _only(crowd, segment.number) for name, crowd in evaluation.recordings.items()}
    return tracks_figure(crowds, f"{title}, validation segment from {segment.start:,.0f} s")


def _by_source(history: pd.DataFrame) -> list[Section]:
    sources = [name.removeprefix("val/loss/") for name in history.filter(regex="^val/loss/")]
    if len(sources) < 2:
        return []
    last = history.iloc[-1]
    facts = {
        name: f"loss {last[f'val/loss/{name}']:.3g}; position error of a free rollout "
        f"{last[f'val/rollout_error/{name}']:.3g} m"
        for name in sources
    }
    text = "The validation curves above are the mean of these. The numbers are the final ones."
    figures = [_sources_figure(history, sources)]
    return [Section("Validation by source", text, facts, figures)]


@house_style()
def _sources_figure(history: pd.DataFrame, sources: list[str]) -> Figure:
    figure = Figure(figsize=(10, 3), layout="constrained")
    for number, name in enumerate(("loss", "rollout_error"), start=1):
        axes = figure.add_subplot(1, 2, number, title=_CURVES[name], xlabel="step")
        logged = history.dropna(subset=f"val/{name}")
        for source in sources:
            axes.plot(logged["step"], logged[f"val/{name}/{source}"], marker=".", label=source)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def _cut_short(last: pd.Series) -> list[Section]:
    if "planned_steps" not in last:
        return []
    done, planned, limit = last[["step", "planned_steps", "time_limit"]]
    spent = f"{done:,.0f} of at most {planned:,.0f} steps"
    if _ROUND in last:
        spent += f" and {last[_ROUND]:.0f} of {last['inversion/planned_rounds']:.0f} rounds"
    text = (
        f"The time limit of {limit:,g} s ended this run after {spent}. "
        "The model may be worse than that of a full run, and how far a run "
        "gets depends on the machine and its load, so the same seed will not repeat it. For a full "
        "run, train again with a longer trainer.max_time and a new out=."
    )
    return [Section("Cut short by the time limit", text)]


def _inversion(history: pd.DataFrame) -> list[Section]:
    if _ROUND not in history:
        return []
    text = (
        "After the last step, each round simulates training segments and corrects the energy that "
        "chooses among the proposed steps. A curve is the share of the simulated and the recorded "
        "histogram that does not overlap. It levels off where chance decides, which is higher for "
        "rare states. The last point of the position error above is that with the energy."
    )
    return [Section("Fitting the energy", text, figures=[_misfit_figure(history)])]


@house_style()
def _misfit_figure(history: pd.DataFrame) -> Figure:
    rounds = history.dropna(subset=_ROUND)
    figure = Figure(figsize=(10, 3), layout="constrained")
    axes = figure.add_subplot(xlabel="round", ylabel="misfit")
    for name, label in _POTENTIALS.items():
        axes.plot(rounds[_ROUND], rounds[f"inversion/{name}"], marker=".", label=label)
    axes.set_ylim(bottom=0)
    axes.locator_params("x", integer=True)
    figure.legend(loc="outside right center")
    return figure


def _parameters(history: pd.DataFrame) -> list[Section]:
    facts = {
        name.removeprefix("parameter/"): f"{values.iloc[-1]:.4g}, from {values.iloc[0]:.4g}"
        for name, values in history.filter(regex="^parameter/").items()
    }
    return [Section("Calibrated parameters", facts=facts)] if facts else []


def _only(recording: Recording, segment: int) -> Recording:
    table = recording.table
    return Recording(table[table["segment"] == segment], recording.site, recording.source)


@house_style()
def _curves_figure(history: pd.DataFrame) -> Figure:
    names = [name for name in _CURVES if f"val/{name}" in history]
    rows = -(-len(names) // 3)
    figure = Figure(figsize=(10, 2.6 * rows), layout="constrained")
    for number, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, min(3, len(names)), number)
        axes.set(title=_CURVES[name], xlabel="step")
        for split, label, look in (
            ("train", "training", {"color": BLUE, "linewidth": 0.8}),
            ("val", "validation", {"color": ORANGE, "marker": "o", "markersize": 3}),
        ):
            if (column := f"{split}/{name}") in history:
                logged = history.dropna(subset=column)
                axes.plot(logged["step"], logged[column], label=label)[0].set(**look)
    figure.axes[0].legend()
    return figure
