"""Batches of short windows, drawn from segments."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import lightning
import numpy as np
import torch
from shapely.affinity import scale
from torch import Tensor

from necs.crowd import Noise, Segment, Tracks
from necs.data.dataset import Subset
from necs.geometry.site import Site, once_per_site
from necs.models.recipe import Recipe
from necs.training.patches import patches

Part = tuple[int, int]  # which, and of how many
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fill the unit interval evenly
_VECTORS = ("position", "velocity", "goal", "bearing", "origin")


@dataclass(frozen=True, eq=False)
class Batch:
    """Segments of one site and source. They are cut when used, as the curriculum may have grown."""

    scenes: list[Tracks]
    noise: Noise
    overhang: float = 0.0  # as in a `Recipe`

    def cut(self, steps: int, feedback: float, part: Part = (0, 1)) -> tuple[Tracks, Tensor]:
        """Return a window of `steps` steps from each scene, and who `[P]` is kept on track.

        Only the scenes of one `part` have people; a part may have none. Of a large crowd, a window
        holds a random patch.
        """
        place, chance = self.noise.fork("windows").uniform(torch.arange(len(self.scenes)), 2).T
        windows = [
            _window(scene, steps, float(place[number]), self.overhang).sample(number)
            for number, scene in enumerate(self.scenes)
        ]
        tracks = Tracks.join(patches(windows, self.noise.fork("patches")))
        if part[1] > 1:
            tracks = tracks.only(tracks.people.scene % part[1] == part[0])
        return tracks, (chance >= feedback)[tracks.people.scene]


def _window(scene: Tracks, steps: int, place: float, overhang: float) -> Tracks:
    """Pick among the windows that can be learned from, evenly but for the `overhang`."""
    useful = scene.learnable().any(1)
    starts = useful.unfold(0, min(steps, len(useful)), 1).any(1).nonzero()[:, 0]
    beyond = overhang * steps
    number = min(max(int(place * (len(starts) + 2 * beyond) - beyond), 0), len(starts) - 1)
    return scene.window(int(starts[number]), steps + 1)


def _shifted(scene: Tracks, share: float) -> Tracks:
    """Return the scene on a clock that is earlier by the recorded phase below `share` of a step.

    Each person loses their first frame, for which that clock has no velocity.
    """
    if scene.between is None or not (phase := int(share * (scene.between.shape[2] + 1))):
        return scene
    position = scene.between[:, :, phase - 1]
    measured = scene.measured[1:] & scene.measured[:-1]
    # An interpolated position depends on the next measurement, so nobody enters at one.
    present = scene.present[1:] & measured.cummax(0).values
    velocity = position.diff(dim=0) / scene.people.step
    shifted = Tracks(scene.people, position[1:], velocity, present, measured)
    return shifted if shifted.learnable().any() else scene


def windows_per_epoch(segments: Sequence[Segment], recipe: Recipe) -> int:
    """Without a number in the recipe, they are as many as would cover the segments."""
    each = recipe.windows_per_segment or math.ceil(len(segments[0].tracks) / recipe.rollout_steps)
    return len(segments) * each


def draw_batch(segments: Sequence[Segment], recipe: Recipe, noise: Noise, step: int) -> Batch:
    """Draw from segments of one site, as a function of the seed and the step's number alone."""
    per_epoch = windows_per_epoch(segments, recipe)
    steps_per_epoch = math.ceil(per_epoch / recipe.batch_size)
    epoch, batch = divmod(step, steps_per_epoch)
    order = noise.fork("epoch", epoch).uniform(torch.arange(per_epoch), 1)[:, 0]
    chosen = np.array_split(order.argsort(stable=True).numpy(), steps_per_epoch)[batch]
    scenes = [segments[number % len(segments)].tracks for number in chosen]
    if recipe.start_between_steps:
        phases = noise.fork("phases", step).uniform(torch.arange(len(scenes)), 1)[:, 0]
        scenes = list(map(_shifted, scenes, phases.tolist()))
    if recipe.mirror and noise.fork("mirror", step).uniform(torch.arange(1), 1) < 0.5:
        scenes = list(map(mirrored, scenes))
    return Batch(scenes, noise.fork("step", step), recipe.overhang)


class Batches(lightning.LightningDataModule):
    """An endless stream of the batches for each optimiser step, which count alike in its loss.

    A rollout has one site, and takes nearly as long for one window as for six. So the subsets take
    turns, in proportion to their weights, and the optimiser's momentum averages over them.
    """

    def __init__(self, subsets: Sequence[Subset], recipe: Recipe, noise: Noise) -> None:
        super().__init__()
        self.subsets, self.recipe, self.noise = subsets, recipe, noise
        windows = sum(windows_per_epoch(subset.segments, recipe) for subset in subsets)
        self.steps_per_epoch = max(math.ceil(windows / recipe.batch_size), recipe.shortest_epoch)

    def draw(self, step: int) -> list[Batch]:
        if len(self.subsets) == 1:
            return [draw_batch(self.subsets[0].segments, self.recipe, self.noise, step)]
        count = min(self.recipe.sites_per_batch, self.recipe.batch_size, len(self.subsets))
        places = (np.arange(count) + step * _GOLDEN % 1) / count
        chosen = np.cumsum([subset.weight for subset in self.subsets[:-1]]).searchsorted(places)
        chances = self.noise.fork("neutral", step).uniform(torch.arange(count), 1)[:, 0]
        draws = []
        for slot, subset in enumerate(self.subsets[number] for number in chosen):
            size = len(range(slot, self.recipe.batch_size, count))
            recipe = self.recipe.model_copy(update={"batch_size": size})
            draw = draw_batch(subset.segments, recipe, self.noise.fork("slot", slot, step), 0)
            if chances[slot] < recipe.neutral_share:
                draw = replace(draw, scenes=[scene.neutral() for scene in draw.scenes])
            draws.append(draw)
        return draws

    def train_dataloader(self) -> Iterator[list[Batch]]:
        return map(self.draw, itertools.count(self.trainer.global_step if self.trainer else 0))

    def transfer_batch_to_device(self, batch: Any, device: torch.device, index: int) -> Any:
        return batch  # only the windows need to move


def mirrored(tracks: Tracks) -> Tracks:
    """Return the tracks and their site, with y turned into −y."""
    people = tracks.people
    vectors: dict[str, Any] = {name: _flip(getattr(people, name)) for name in _VECTORS}
    return replace(
        tracks,
        people=replace(people, site=_mirrored_site(people.site), **vectors),
        position=_flip(tracks.position),
        velocity=_flip(tracks.velocity),
        between=None if tracks.between is None else _flip(tracks.between),
    )


def _flip(vectors: Tensor) -> Tensor:
    return vectors * vectors.new_tensor([1, -1])


@once_per_site
def _mirrored_site(site: Site) -> Site:
    floor, *exits = (scale(shape, 1, -1, origin=(0, 0)) for shape in (site.walkable, *site.exits))
    return replace(site, walkable=floor, exits=tuple(exits))
