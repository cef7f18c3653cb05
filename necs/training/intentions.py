"""Learning the intentions that a forecast draws, once the simulator itself is trained."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, nll_loss
from torch.random import fork_rng

from necs.crowd import Tracks
from necs.crowd.encounters import LIKELY_COMPANIONS
from necs.crowd.segment import evenly
from necs.data.dataset import Subset
from necs.geometry.resampling import at_times
from necs.geometry.vectors import from_frame, length, to_frame
from necs.machine.progress import ProgressBar
from necs.machine.workers import use_threads
from necs.models.companions import walk_together
from necs.models.intentions import AHEAD, PAST, TICK, Intentions, Sighting, growth
from necs.models.variational import Gaussian

log = logging.getLogger(__name__)

_FEWEST_STEPS, _MOST_STEPS = 500, 8000  # with fewer, those of `pretrained` are better
_FOR_EACH_STEP = 12  # of the simulator's own training
_A_SECOND = 15  # steps for each second of a time limit, of which they then take about a tenth
_BATCH, _PASSES = 256, 80  # the most passes over the examples
_EXAMPLES, _SEGMENTS = 150_000, 200  # the most that are read
_PARTIAL = 0.3  # the weight of an example whose past, or whose future, is cut short
_SCALES = 0.6, 2.0  # factors on all speeds, since another crowd walks at another pace
_JITTER = 0.05  # m, the most noise that is added to a past, since another tracker has more
_AT_THE_END = 0.3  # the weight of the error at the end of a route, beside the mean error


@dataclass(frozen=True, eq=False)
class _Examples:
    sighting: Sighting
    future: Tensor  # [N, 12, 2] m from the present position, and NaN where it is not known
    company: Tensor  # [N, J], 1 for a companion, 0 for a stranger, and NaN if there is no telling

    def __getitem__(self, rows: Tensor) -> Self:
        return type(self)(self.sighting[rows], self.future[rows], self.company[rows])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        seen = (torch.cat([getattr(x.sighting, y.name) for x in parts]) for y in fields(Sighting))
        future, company = (torch.cat([getattr(x, y) for x in parts]) for y in ("future", "company"))
        return cls(Sighting(*seen), future, company)


def planned_steps(own_steps: int, seconds: float | None) -> int:
    """Return the steps that follow a training of `own_steps`, under a time limit in `seconds`."""
    return int(min(_MOST_STEPS, _FOR_EACH_STEP * own_steps, _A_SECOND * (seconds or math.inf)))


def learn_intentions(
    subsets: Sequence[Subset], steps: int, seed: int, progress: bool = False
) -> Intentions | None:
    """Return what at most `steps` steps learn, or None if they or the tracks are too few."""
    if steps < _FEWEST_STEPS or not (parts := _read(subsets)):
        return None
    examples = _Examples.join([part for part, _ in parts])
    weight = torch.cat([weight for _, weight in parts])
    whole = int(examples.future[:, -1, 0].isfinite().sum())
    if (steps := min(steps, _PASSES * whole // _BATCH)) < _FEWEST_STEPS:
        log.info("These tracks are too few to learn intentions from.")
        return None
    with fork_rng(devices=[]), use_threads(1), torch.enable_grad():
        torch.default_generator.manual_seed(seed % 2**63)
        network, rows = Intentions(), torch.multinomial(weight, steps * _BATCH, replacement=True)
        optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, steps, pct_start=0.05)
        for batch in ProgressBar(rows.split(_BATCH), "Learning intentions", disable=not progress):
            optimizer.zero_grad()
            _loss(network, _varied(examples[batch])).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimizer.step()
            schedule.step()
    return network.eval().requires_grad_(False)


def _read(subsets: Sequence[Subset]) -> list[tuple[_Examples, Tensor]]:
    """Return the examples of each subset, with their weights `[N]`."""
    parts = []
    for subset in subsets:
        segments = evenly(subset.segments, math.ceil(_SEGMENTS / len(subsets)))
        most = _EXAMPLES / len(subsets) / len(segments)
        examples = _Examples.join([_examples(segment.tracks, most) for segment in segments])
        if count := len(examples.future):
            short = examples.sighting.seen < PAST, examples.future[:, -1, 0].isnan()
            weight = _PARTIAL ** (short[0].float() + short[1])
            # A large source holds more that is new, but less than its size.
            parts.append((examples, subset.weight * weight / count**0.5))
    return parts


def _examples(tracks: Tracks, most: float) -> _Examples:
    """Return one for each person at some frames, about `most` in all."""
    people, step = tracks.people, tracks.people.step
    every = max(1, math.ceil(tracks.measured.sum() / most))
    at_frame = torch.arange(len(tracks)) % every == min(every, len(tracks)) // 2
    frame, who = (tracks.measured & at_frame[:, None]).nonzero().T
    # The velocity at entry tells of one position more. It goes in front of all frames.
    known = tracks.position.masked_fill(~tracks.present[..., None], math.nan)
    before = torch.cat([known - step * tracks.velocity, known[-1:]])
    known = torch.cat([known[:1] * math.nan, known]).float()
    known = known.where(known.isfinite(), before.float()).transpose(0, 1)
    ticks = frame[:, None] + 1 + torch.arange(1 - PAST, AHEAD + 1) * (TICK / step)
    past, future = at_times(known, ticks, who).tensor_split([PAST], dim=1)
    sighting = Sighting.of(past, people.site, frame)
    examples = _Examples(sighting, future - past[:, -1:], _company(tracks, who, sighting.who))
    return examples[people.simulated[who] & future[:, 2, 0].isfinite()]


def _company(tracks: Tracks, who: Tensor, others: Tensor) -> Tensor:
    """Return the labels `[N, J]` of the neighbours `others`, among the people `who` `[N]`."""
    size, people = len(tracks.people), tracks.people
    codes, pair = (who[:, None] * size + who[others]).unique(return_inverse=True)
    pairs = torch.stack([codes // size, codes % size])
    if people.groups_declared:
        label = (people.group[pairs[0]] == people.group[pairs[1]]) & (people.group[pairs[0]] >= 0)
        return label.float()[pair].masked_fill(others < 0, math.nan)
    label, common = walk_together(tracks, pairs)
    unknown = ~LIKELY_COMPANIONS.can_tell(common, people.step)[pair] | (others < 0)
    return label.float()[pair].masked_fill(unknown, math.nan)


def _varied(examples: _Examples) -> _Examples:
    """Return them turned, mirrored, faster or slower, tracked worse, or seen only just now."""
    seen, count = examples.sighting, len(examples.future)
    angle, side, scaled, scale, noisy, noise, new = torch.rand(7, count, 1, 1)
    heading = torch.cat([(2 * math.pi * angle).cos(), (2 * math.pi * angle).sin()], dim=2)
    mirror = torch.cat([torch.ones_like(side), (side - 0.5).sign()], dim=2)
    scale = (_SCALES[0] * (_SCALES[1] / _SCALES[0]) ** scale).where(scaled < 0.7, 1)
    own, future = (from_frame(x * mirror, heading) * scale for x in (seen.own, examples.future))
    others = from_frame(seen.others * mirror[:, None], heading[:, None])
    others = others[:, :, :1].lerp(others, scale[:, None])  # their distances stay
    is_whole = (seen.seen == PAST)[:, None, None]
    error = _JITTER * noise * ((noisy < 0.3) & is_whole) * torch.randn_like(own)
    own, future, is_new = own + error - error[:, -1:], future - error[:, -1:], new < 0.02
    varied = Sighting(own * ~is_new, seen.seen.masked_fill(is_new.flatten(), 1), others, seen.who)
    return replace(examples, sighting=varied, future=future)


def _loss(network: Intentions, examples: _Examples) -> Tensor:
    found, known = network(examples.sighting), examples.future[..., 0].isfinite()
    future = to_frame(examples.future.nan_to_num(), found.heading[:, None])
    weight = known * torch.cat([torch.ones(AHEAD - 1), torch.tensor([1 + AHEAD * _AT_THE_END])])
    miss = found.routes - future[:, None]
    error = (length(miss) * weight[:, None]).sum(2) / weight.sum(1, keepdim=True)
    (least, best), row, last = error.min(1), torch.arange(len(error)), known.sum(1) - 1
    at_the_end = miss.detach()[row, best, last] / growth()[last, None]
    spread = Gaussian(0 * at_the_end, found.width[row, best]).nll(at_the_end).sum(1)
    told = examples.company.isfinite()
    company = binary_cross_entropy_with_logits(
        found.company, examples.company.nan_to_num(), told.float()
    )
    # What does not shape the routes weighs little, so that it takes little of the network.
    others = nll_loss(found.log_chance, best) + (spread * known[:, -1]).mean() / 2 + company
    return least.mean() + 0.1 * error[:, 0].mean() + 0.02 * others
