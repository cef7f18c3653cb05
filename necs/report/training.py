"""The page that ends a training run."""

import re
from dataclasses import replace
from os import PathLike

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from necs.crowd import Segment, Simulator
from necs.data.dataset import Dataset, Subset, subsets
from necs.evaluation.evaluation import RECORDED, Evaluation, evaluate
from necs.evaluation.statistics import STATISTICS
from necs.files.disk import user_path
from necs.files.settings import conf_folder, explanations
from necs.models.variational import ACTIVE
from necs.recording import Recording
from necs.report.charts import panels
from necs.report.legends import with_legend
from necs.report.maps import replay_data, tracks_figure
from necs.report.page import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    Cell,
    Grid,
    Section,
    house_style,
    plain,
    write_page,
)
from necs.report.summary import scoreboard_section, summary_section

_SEGMENTS_SIMULATED, _SEGMENTS_DRAWN = 8, 2
_STATISTICS = ("errors", "velocities", "positions", "encounters")
_TRACKS = (
    "The tracks of the busiest validation segments, with a dot where each ends. The simulated "
    "people enter where the recorded ones did. Their tracks should form the same lanes, but they "
    "need not match one by one."
)
_ROUND = "inversion/round"
_POTENTIALS = {
    "course": "closest approaches",
    "spacing": "distance between people",
    "company": "distance between companions",
    "formation": "formation of companions",
    "gait": "speed and acceleration",
}
LATENT_TERM = r"kl_\d+"
TERM_TITLES = {
    "loss": "Loss",
    "reconstruction": "Reconstruction (nats)",
    "kl": "KL divergence (nats)",
    "relative_position": "Relative-position error (m)",
    "correction": "Size of the edge correction",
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
    figures, summaries, scoreboards, replays = [], [], [], []
    for part in parts:
        segments = _busiest(part, -(-_SEGMENTS_SIMULATED // len(parts)))
        evaluation = evaluate({"simulated": model}, segments, statistics=statistics, seed=seed)
        drawn = segments[: -(-_SEGMENTS_DRAWN // len(parts))]
        names = dict.fromkeys([part.name, segments[0].source] if part.name else [data.source])
        title = ", ".join(names)
        figures += [_tracks(evaluation, segment, title) for segment in drawn]
        source = f": {title}" if part.name else ""
        summaries.append(_validation(evaluation, source))
        scoreboards.append(replace(scoreboard_section(evaluation), title=f"Scoreboard{source}"))
        replays.append((evaluation.recordings, [segment.number for segment in drawn]))
    sections = [
        _summary(history, data, summaries),
        *(summaries if len(summaries) > 1 else []),
        *_parameters(history, model),
        Section("Recorded and simulated", _TRACKS, figures=figures),
        Section("Learning curves", _about_curves(history), figures=[_curves_figure(history)]),
        *_latents(history),
        *_by_source(history),
        *_inversion(history),
        *scoreboards,
        Section("Replay", replay=replay_data(*replays[0])),
        Section("Data", facts=data.summary()),
    ]
    write_page(user_path(path), f"Training report: {data.source}", sections)


def _validation(evaluation: Evaluation, source: str) -> Section:
    count = evaluation.recordings[RECORDED].table["segment"].nunique()
    segments = "segment" if count == 1 else f"{count} segments"
    section = summary_section(evaluation)
    caution = (
        f"These numbers come from simulating the busiest {segments} of the validation data. For a "
        "result to publish, run necs evaluate, which uses the test data."
    )
    paragraphs = [*section.paragraphs, caution]
    return replace(section, title=f"Validation{source}", text="", paragraphs=paragraphs)


def _summary(history: pd.DataFrame, data: Dataset, validations: list[Section]) -> Section:
    """Return how the run went, followed by its validation unless each source has its own."""
    last, loss = history.iloc[-1], history.set_index("step")["val/loss"].dropna()
    verb = "calibrated" if len(history.filter(regex="^parameter/").columns) else "trained"
    text = (
        f"The model was {verb} on {data.source} for {last['step']:,.0f} "
        f"step{'s' * (int(last['step']) != 1)}, in {last['seconds']:,.0f} s. Its validation loss "
        f"went from {loss.iloc[0]:.3g} to {loss.iloc[-1]:.3g}, where lower is better."
    )
    if loss.min() < loss.iloc[-1]:
        text += f" It was lowest at step {loss.idxmin():,.0f}, with {loss.min():.3g}."
    if len(validations) > 1:
        alarms = [f"{x.title}. {alarm}" for x in validations for alarm in x.alarms]
        return Section("Summary", text, alarms=alarms, warnings=_cut_short(last))
    (only,) = validations
    return replace(only, title="Summary", text=text, warnings=[*_cut_short(last), *only.warnings])


def _about_curves(history: pd.DataFrame) -> str:
    text = (
        "A validation curve that still falls at the end means that a longer run would help. One "
        "that rises while the training curve falls means that the model overfits. The position "
        "error is that of simulating validation segments from start to end."
    )
    if "train/active_latents" in history:
        text += (
            " The loss is made of the reconstruction error of the next step, the KL divergence of "
            "the latent variables from their prior, and the error in where neighbours are. A "
            "latent dimension is active if it carries information. Validation keeps the first "
            "rollout length and the final KL weight throughout, so its loss can differ from the "
            "training loss."
        )
    return text


def _latents(history: pd.DataFrame) -> list[Section]:
    each = history.set_index("step").filter(regex=f"^val/{LATENT_TERM}$").dropna()
    if each.empty:
        return []
    text = (
        "The KL divergence of each latent dimension on the validation data. One that falls under "
        f"{ACTIVE:g} nats has collapsed to its prior, and does not count as active. Free bits let "
        "a dimension keep that much at no cost."
    )
    return [Section("Latent dimensions", text, figures=[_latents_figure(each)])]


@house_style()
def _latents_figure(each: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1)
    named = each.shape[1] <= len(PALETTE)
    for number, (_, values) in enumerate(each.items()):
        colour, label = (PALETTE[number], f"dimension {number}") if named else (BLUE, "a dimension")
        axes.plot(values, color=colour, linewidth=1, marker="." * named, label=label)
    mark_active_latents(axes)
    axes.set(xlabel="step")
    return with_legend(figure)


def mark_active_latents(axes: Axes) -> None:
    """Make the vertical axis that of one dimension's KL, with the line above which it is active."""
    axes.axhline(ACTIVE, color=GREY, linestyle="--", linewidth=1, label="active above this")
    axes.set_yscale("symlog", linthresh=ACTIVE / 10)
    axes.set(ylabel="KL divergence (nats)", ylim=(0, None))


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
        axes = figure.add_subplot(1, 2, number, title=TERM_TITLES[name], xlabel="step")
        logged = history.dropna(subset=f"val/{name}")
        for source in sources:
            axes.plot(logged["step"], logged[f"val/{name}/{source}"], marker=".", label=source)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def _cut_short(last: pd.Series) -> list[str]:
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
    return [text]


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


def _parameters(history: pd.DataFrame, model: Simulator) -> list[Section]:
    logged = history.filter(regex="^parameter/")
    if logged.columns.empty:
        return []
    folder = conf_folder() / "model"
    preset = folder / f"{getattr(model, 'kind', '')}.yaml"
    meanings = explanations(preset, folder) if preset.is_file() else {}
    rows = []
    for column, values in logged.items():
        key = column.removeprefix("parameter/")
        meaning, (start, end) = meanings.get(key, key), values.dropna().iloc[[0, -1]]
        label = Cell(meaning[0].upper() + meaning[1:], f"model.{key}")
        rows.append([label, Cell(f"{end:.4g}"), Cell(f"{start:.4g}")])
    return [Section("Calibrated parameters", grid=Grid(["", "calibrated", "at the start"], rows))]


def _only(recording: Recording, segment: int) -> Recording:
    table = recording.table
    return Recording(table[table["segment"] == segment], recording.site, recording.source)


def loss_terms(history: pd.DataFrame) -> list[str]:
    """Return the names of the validation metrics in a log, but for those of single latents."""
    # A user's network names its own terms. Those with a further slash are of one source.
    logged = [key.removeprefix("val/") for key in history if re.fullmatch("val/[^/]+", key)]
    names = (x for x in dict.fromkeys([*TERM_TITLES, *logged]) if x in logged)
    return [name for name in names if not re.fullmatch(f"beta|{LATENT_TERM}", name)]


@house_style()
def _curves_figure(history: pd.DataFrame) -> Figure:
    names = loss_terms(history)
    rows = -(-len(names) // 3)
    figure = Figure(figsize=(10, 2.6 * rows), layout="constrained")
    for number, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, min(3, len(names)), number)
        axes.set(title=TERM_TITLES.get(name) or plain(name), xlabel="step")
        for split, label, look in (
            ("train", "training", {"color": BLUE, "linewidth": 0.8}),
            ("val", "validation", {"color": ORANGE, "marker": "o", "markersize": 3}),
        ):
            if (column := f"{split}/{name}") in history:
                known = history.dropna(subset=column)
                axes.plot(known["step"], known[column], label=label)[0].set(**look)
    figure.axes[0].legend()
    return figure
