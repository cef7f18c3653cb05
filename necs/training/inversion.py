"""Fitting a model's energy in closed loop, by iterative Boltzmann inversion.

Each round simulates training segments, and raises the energy of the states that the simulation
reaches more often than the recording. No gradient passes through a rollout.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import torch
from torch import Tensor

from necs.crowd import Noise, Simulator, Tracks
from necs.crowd.rollout import rollout
from necs.crowd.step import arrives
from necs.data.dataset import Dataset, Subset, subsets
from necs.machine.progress import ProgressBar
from necs.machine.workers import use_threads
from necs.models.base import Invertible
from necs.models.recipe import Recipe
from necs.scenarios.recorded import ARRIVAL_RADIUS
from necs.training.checkpoints import Checkpoints
from necs.training.loggers import Logger, Row, send
from necs.training.settings import Budget, TrainerSettings
from necs.training.validation import rollout_errors

Counts = dict[str, Tensor]  # a histogram for each potential

_STEADY = 0.5  # share of the rounds at the full gain, after which it falls to average chance away


class Inversion:
    """The stage that follows the gradient steps, in one process, and resumes after any round."""

    def __init__(
        self,
        model: Simulator,
        recipe: Recipe,
        data: Dataset,
        settings: TrainerSettings,
        noise: Noise,
    ) -> None:
        self.model, self.recipe, self.settings, self.noise = model, recipe, settings, noise
        self.subsets, self.validation = subsets(data, "train"), subsets(data, "val")

    def fit(
        self, budget: Budget, last: Row, checkpoints: Checkpoints, path: Path, loggers: list[Logger]
    ) -> list[Row]:
        """Return a row for each round, to follow the `last` one of the gradient steps."""
        state = checkpoints.load_checkpoint(path)
        if rows := state.get("inversion", []):
            self.model.load_state_dict(state["model"]["state"])
        for row in rows:
            send(loggers, row)
        home, progress = self.model.anchor.device, _progress(budget, rows, last)
        self.model.eval().to(self.settings.device())
        bar = ProgressBar(
            desc="Fitting the energy",
            total=budget.steps,
            initial=len(rows),
            unit="round",
            disable=not self.settings.progress_bar,
        )
        with bar, use_threads(self.recipe.threads):
            while progress < 1:
                began = time.monotonic()
                row = self._round(len(rows), progress)
                seconds = (rows or [last])[-1]["seconds"] + time.monotonic() - began
                rows.append({"step": last["step"], "progress": 1.0, "seconds": seconds} | row)
                if (progress := _progress(budget, rows, last)) >= 1:
                    # A log ends with the validation of the finished model.
                    rows[-1] |= {key: x for key, x in last.items() if key.startswith("val/")}
                    errors = rollout_errors(self.model, self.validation)
                    rows[-1] |= {f"val/{key}": error for key, error in errors.items()}
                    rows[-1]["inversion/planned_rounds"] = budget.steps
                send(loggers, rows[-1])
                checkpoints.save_checkpoint(state | {"inversion": rows}, path)
                bar.update()
        self.model.to(home)
        return rows

    @torch.no_grad()
    def _round(self, number: int, progress: float) -> Row:
        counts = [self._count(subset, self.noise.fork(number)) for subset in self.subsets]
        simulated, recorded, steps = zip(*counts, strict=True)
        # Each subset counts by its weight, however many steps it happened to give.
        scales = [x.weight * sum(steps) / own for x, own in zip(self.subsets, steps, strict=True)]
        ours, theirs = _weighted_sum(simulated, scales), _weighted_sum(recorded, scales)
        gain = self.recipe.inversion.gain * min(1, (1 - progress) / (1 - _STEADY))
        cast(Invertible, self.model).invert(ours, theirs, gain)
        misfits = {f"inversion/{name}": _misfit(ours[name], theirs[name]) for name in ours}
        return {"inversion/round": number + 1} | misfits

    def _count(self, subset: Subset, noise: Noise) -> tuple[Counts, Counts, int]:
        """Return the simulated and the recorded histograms, and the number of steps in each."""
        tracks = Tracks.join(list(self._scenes(subset, noise))).to(self.model.anchor.device)
        chance = noise.fork("neutral", subset.name).uniform(torch.arange(1), 1)
        if chance < self.recipe.neutral_share:  # one energy serves known and unknown places
            tracks = tracks.neutral()
        made = rollout(self.model, tracks, noise, arrival_radius=ARRIVAL_RADIUS)
        # Both crowds on the same rows, so that only their behaviour differs.
        recorded = replace(tracks, measured=tracks.measured & made.present & _under_way(tracks))
        simulated = replace(recorded, position=made.position, velocity=made.velocity)
        model = cast(Invertible, self.model)
        ours, theirs = (model.count_states(x, tracks) for x in (simulated, recorded))
        return ours, theirs, max(1, int(recorded.learnable().sum()))

    def _scenes(self, subset: Subset, noise: Noise) -> Iterator[Tracks]:
        """Yield segments in a random order, and a small data set twice, until they are enough."""
        order = noise.uniform(torch.arange(len(subset.segments)), 1)[:, 0].argsort(stable=True)
        steps, enough = 0, subset.weight * self.recipe.inversion.steps
        for number, index in enumerate(2 * order.tolist()):
            yield (tracks := subset.segments[index].tracks).sample(number)
            if (steps := steps + int(tracks.learnable().sum())) >= enough:
                return


def _weighted_sum(counts: Sequence[Counts], scales: list[float]) -> Counts:
    return {
        name: torch.stack([scale * x[name] for scale, x in zip(scales, counts, strict=True)]).sum(0)
        for name in counts[0]
    }


def _progress(budget: Budget, rows: list[Row], last: Row) -> float:
    return budget.progress(len(rows), rows[-1]["seconds"] - last["seconds"]) if rows else 0.0


def _under_way(tracks: Tracks) -> Tensor:
    """Return `[T, P]`: whether a recorded person would still be there, if they left on arrival."""
    arrived, frames = torch.zeros_like(tracks.present[0]), [torch.ones_like(tracks.present[0])]
    for frame in range(1, len(tracks)):
        frames.append(~arrived)
        crowd = replace(tracks.people, position=tracks.position[frame - 1])
        steps = tracks.present[frame - 1] & tracks.present[frame]
        arrived = arrived | (steps & arrives(crowd, tracks.position[frame], ARRIVAL_RADIUS))
    return torch.stack(frames)


def _misfit(simulated: Tensor, recorded: Tensor) -> float:
    """Return the share of two histograms that does not overlap, from 0 to 1."""
    return float((simulated - recorded).abs().sum() / (simulated + recorded).sum().clamp(min=1))
