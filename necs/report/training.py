"""The page that ends a training run."""

from os import PathLike
from pathlib import Path

import pandas as pd
import shapely
from matplotlib.figure import Figure

from necs.core.recording import Recording
from necs.core.simulation import ARRIVAL_RADIUS, replay, simulate
from necs.core.simulator import Simulator
from necs.data.dataset import Dataset
from necs.report.maps import tracks_figure
from necs.report.page import Section, write_page
from necs.report.style import BLUE, ORANGE, house_style

_SEGMENTS_SIMULATED, _SEGMENTS_DRAWN = 8, 2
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
    """Write the loss curves in `history`, and validation tracks beside their simulation."""
    segments = data.split("val")
    segments = sorted(segments, key=lambda s: -int(s.tracks.learnable().sum()))[
        :_SEGMENTS_SIMULATED
    ]
    simulated = simulate(model, segments, seed=seed)
    figures = [
        tracks_figure(
            {"Recorded": replay([segment]), "Simulated": _only(simulated, segment.number)},
            f"{data.source}, validation segment from {segment.start:,.0f} s",
        )
        for segment in segments[:_SEGMENTS_DRAWN]
    ]
    protocol = (
        f"One sample of {len(segments)} validation segment(s); the busiest are drawn. People enter "
        "when and where they were recorded, and leave at the recorded time."
    )
    if any(segment.tracks.people.has_goal.any() for segment in segments):
        protocol += (
            " Each has a declared destination, the end of their recorded track, and leaves sooner "
            f"on coming within {ARRIVAL_RADIUS:g} m of it. The model sees no more of the future."
        )
    last = history.iloc[-1]
    curves = (
        f"{last['step']:,.0f} steps in {last['seconds']:,.0f} s. Validation uses the schedules' "
        "final values throughout, so its loss can differ from the training loss early on."
    )
    sections = [
        Section("Recorded and simulated", protocol, _compare(replay(segments), simulated), figures),
        Section("Learning curves", curves, figures=[_curves_figure(history)]),
        Section("Data", facts=data.summary()),
    ]
    write_page(Path(path), f"Training report: {data.source}", sections)


def _only(recording: Recording, segment: int) -> Recording:
    table = recording.table
    return Recording(table[table["segment"] == segment], recording.site, recording.source)


def _compare(recorded: Recording, simulated: Recording) -> dict[str, str]:
    real, made = (r.table[r.table["simulated"] == 1] for r in (recorded, simulated))
    both = made.merge(real, on=["segment", "id", "t"])
    error = ((both["x_x"] - both["x_y"]) ** 2 + (both["y_x"] - both["y_y"]) ** 2) ** 0.5
    off = [
        1 - shapely.intersects_xy(recorded.site.walkable, r["x"], r["y"]).mean()
        for r in (made, real)
    ]
    return {
        "Mean position error": f"{error.mean():.2f} m",
        "Time off the walkable area": f"{off[0]:.2%} simulated, {off[1]:.2%} recorded",
    }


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
