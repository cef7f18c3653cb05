"""Rollouts on recorded tracks: people enter as recorded, and the context is replayed."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, cast, runtime_checkable

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from necs.crowd.crowd import Crowd
from necs.crowd.jams import JamRules, Jams
from necs.crowd.noise import Noise
from necs.crowd.segment import Tracks
from necs.crowd.simulator import Learns, Move, Outcome, Simulator
from necs.crowd.size import most_at_once
from necs.crowd.step import State, World, arrives, require_finite, require_move, step
from necs.errors import NecsError

_HEAVY = 500  # people at once in a scene, beyond which memory is saved at the cost of time


@dataclass(frozen=True, eq=False)
class Rollout:
    position: Tensor  # [T, P, 2] m; means nothing where not `present`
    velocity: Tensor  # [T, P, 2] m/s
    present: Tensor  # [T, P] bool
    held: Tensor | None = None  # [T, P] bool, whom a wall held on the step that ends at each frame


@runtime_checkable
class LearnsTracks(Protocol):
    """Recorded steps do not wait for a model, so one that can take them all at once is faster."""

    def learn_tracks(self, tracks: Tracks, noise: Noise) -> Mapping[str, Tensor]:
        """Return the terms that `learn` would give if everybody were teacher-forced."""


class Replay(World):
    """People enter and leave when they were recorded to, and the context keeps to its tracks.

    Given an `arrival_radius` in m, people leave sooner if a step takes them that near their goal.
    Given `rules` for jams, it applies them whatever the simulator asks, and passes no gradient.
    """

    def __init__(
        self, tracks: Tracks, arrival_radius: float | None = None, rules: JamRules | None = None
    ) -> None:
        super().__init__(tracks.people)
        self.jams = Jams(tracks.people, rules) if rules else None
        self.tracks, self._radius = tracks, arrival_radius
        self._free = tracks.people.simulated  # [P], whom the simulator moves
        self._arrived = torch.zeros_like(self._free)
        self.held = torch.zeros_like(tracks.present)  # [T, P]
        self._recomputes = torch.is_grad_enabled() and most_at_once(tracks) > _HEAVY

    def admit(self, state: State) -> None:
        tracks, frame = self.tracks, state.frame
        enters = tracks.present[frame] & ~(tracks.present[frame - 1] & (frame > 0))
        if len(who := enters.nonzero()[:, 0]):
            state.add(who, tracks.position[frame, who], tracks.velocity[frame, who])
            state.keep(state.who.argsort())  # so that each scene's people stay next to each other

    def move(self, state: State, crowd: Crowd, simulator: Simulator, noise: Noise) -> Move:
        return self._call(simulator, crowd, state.memory, noise)

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        move = super().constrain(state, crowd, move)
        self.held[state.frame, state.who] = cast(Tensor, move.held)
        move = self._replayed(state, move)
        if self.jams is None:
            return move
        # Context whose track ends here has no next position to get in anybody's way with.
        known = (self.tracks.present[state.frame] | self._free)[state.who, None]
        onward = crowd.position + crowd.step * crowd.velocity
        move = replace(move, position=move.position.where(known, onward))
        return self.jams.constrain(state.who, crowd, move)

    def leave(self, state: State, before: Crowd) -> None:
        # Whoever arrives is still seen at this frame, and by the others during the next step.
        stays = (self.tracks.present[state.frame] & ~self._arrived)[state.who]
        if self._radius is not None:
            self._arrived[state.who] |= arrives(before, state.position, self._radius)
        if not stays.all():
            state.keep(stays.nonzero()[:, 0])

    def _call(self, method: Callable[..., Move], *arguments: Any) -> Move:
        """Take a step. That of a heavy crowd keeps nothing for its gradient, and is taken again."""
        if self._recomputes:
            return checkpoint(method, *arguments, use_reentrant=False)
        return method(*arguments)

    def _replayed(self, state: State, move: Move) -> Move:
        """Return the move with those who are not free put back on their tracks."""
        free, at = self._free[state.who, None], (state.frame, state.who)
        position = move.position.where(free, self.tracks.position[at])
        return Move(position, move.velocity.where(free, self.tracks.velocity[at]), move.memory)


class _Lesson(Replay):
    """Shows the simulator what each step came to, and collects its loss's `terms`."""

    def __init__(
        self, tracks: Tracks, teacher_forced: Tensor, terms: dict[str, list[Tensor]]
    ) -> None:
        super().__init__(tracks)
        self._free = self._free & ~teacher_forced
        self.terms = terms

    def rests(self, state: State) -> bool:
        return False  # a process whose share of a batch is empty must still name every term

    def move(self, state: State, crowd: Crowd, simulator: Simulator, noise: Noise) -> Move:
        tracks, frame, who = self.tracks, state.frame, state.who
        known = (tracks.present[frame] & tracks.measured[frame] & tracks.measured[frame - 1])[who]
        recorded = tracks.position[frame, who], tracks.velocity[frame, who]
        outcome = Outcome(*recorded, known, tracks.mean_speed[who])
        move = self._call(cast(Learns, simulator).learn, crowd, state.memory, noise, outcome)
        for name, values in require_move(move, state).terms.items():
            if not getattr(values, "ndim", 0):  # a mean is not finite on a step with nobody in it
                raise NecsError(f"the term '{name}' must be a tensor of rows, and not their mean")
            self.terms[name].append(values)
        return move

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        """Leave the walls to the loss."""
        move = self._replayed(state, replace(move, position=crowd.site.wrap(move.position)))
        require_finite(move.position, move.velocity, state.frame)
        return move


def rollout(
    simulator: Simulator,
    tracks: Tracks,
    noise: Noise,
    *,
    arrival_radius: float | None = None,
    damping: float = 0.0,
    rules: JamRules | None = None,
    on_step: Callable[[], object] = lambda: None,
) -> Rollout:
    """Simulate a `Replay`. Gradients lose the share `damping` for each step that they flow back."""
    simulator.check(tracks.people.site, tracks.people.step)
    state = State.first(world := Replay(tracks, arrival_radius, rules), simulator.memory_size)
    seen = [(state.who, state.position, state.velocity)]
    for _ in range(1, len(tracks)):
        if damping:
            state.position, state.velocity, state.memory = (
                x.lerp(x.detach(), damping) for x in (state.position, state.velocity, state.memory)
            )
        step(simulator, state, noise)
        seen.append((state.who, state.position, state.velocity))
        on_step()
    who, position, velocity = (torch.cat(parts) for parts in zip(*seen, strict=True))
    at = torch.cat([torch.full_like(rows[0], frame) for frame, rows in enumerate(seen)]), who
    return Rollout(
        tracks.position.index_put(at, position),
        tracks.velocity.index_put(at, velocity),
        torch.zeros_like(tracks.present).index_put(at, tracks.present[at]),
        world.held,
    )


def loss_terms(
    simulator: Simulator, tracks: Tracks, noise: Noise, teacher_forced: Tensor | None = None
) -> dict[str, Tensor]:
    """Return the raw terms of a simulator's loss for all steps, joined along their first axis.

    Those who are `teacher_forced` `[P]`, by default everybody, return to their track after each
    step and keep their memory. The others go on from where the simulator has put them.
    """
    simulator.check(tracks.people.site, tracks.people.step)
    forced = tracks.people.simulated if teacher_forced is None else teacher_forced
    is_heavy = most_at_once(tracks) > _HEAVY
    if (
        isinstance(simulator, LearnsTracks)
        and not is_heavy
        and forced[tracks.people.simulated].all()
    ):
        return dict(simulator.learn_tracks(tracks, noise))
    parts = [(tracks, forced)]
    if is_heavy:
        scenes = (tracks.people.scene == scene for scene in tracks.people.scene.unique())
        parts = [(tracks.only(who), forced[who]) for who in scenes]
    terms: dict[str, list[Tensor]] = defaultdict(list)
    for part in parts:
        state = State.first(_Lesson(*part, terms), simulator.memory_size)
        for _ in range(1, len(tracks)):
            step(simulator, state, noise)
    return {name: torch.cat(rows) for name, rows in terms.items()}
