"""The one loop that steps simulators, for training and for simulation alike."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.crowd.noise import Noise
from necs.crowd.segment import Tracks
from necs.crowd.simulator import Move, Outcome, Simulator
from necs.errors import DivergedError
from necs.geometry.vectors import length, nearest_on_segment
from necs.geometry.walls import Walls


@dataclass(frozen=True, eq=False)
class Rollout:
    position: Tensor  # [T, P, 2] m
    velocity: Tensor  # [T, P, 2] m/s
    present: Tensor  # [T, P] bool
    terms: dict[str, Tensor]  # those of all steps, joined along the first axis


def rollout(
    simulator: Simulator,
    tracks: Tracks,
    noise: Noise,
    *,
    arrival_radius: float | None = None,
    learn: bool = False,
    teacher_forced: Tensor | None = None,
    damping: float = 0.0,
    on_step: Callable[[], object] = lambda: None,
) -> Rollout:
    """Let people enter as recorded, move the simulated ones, and replay the context.

    People leave at their recorded time or, given `arrival_radius`, after the step that takes them
    that close to their goal. Walls hold them, whatever the simulator. With `learn` the simulator
    sees each step's outcome, walls are left to its loss, and the result holds the terms of that.
    Those in `teacher_forced` `[P]` return to their track after every step, keeping their memory.
    Gradients lose the share `damping` for each step that they flow back.
    """
    people = tracks.people
    simulator.check(people.site, people.step)
    free = people.simulated if teacher_forced is None else people.simulated & ~teacher_forced
    position, velocity, present = tracks.position[0], tracks.velocity[0], tracks.present[0]
    memory = position.new_zeros(len(people), simulator.memory_size)
    arrived, speed = torch.zeros_like(present), tracks.mean_speed if learn else people.pace
    states, terms = [(position, velocity, present)], defaultdict(list)
    for frame in range(1, len(tracks)):
        if damping:
            position, velocity, memory = (
                torch.lerp(state, state.detach(), damping) for state in (position, velocity, memory)
            )
        who = present.nonzero()[:, 0]
        crowd = replace(people[who], position=position[who], velocity=velocity[who])
        carried = (present & free)[:, None]
        present = tracks.present[frame] & ~arrived
        if learn:
            known = (present & tracks.measured[frame] & tracks.measured[frame - 1])[who]
            outcome = Outcome(
                tracks.position[frame, who], tracks.velocity[frame, who], known, speed[who]
            )
            move = simulator.learn(crowd, memory[who], noise.fork(frame), outcome)
            move = replace(move, position=people.site.wrap(move.position))
        else:
            move = advance(simulator, crowd, memory[who], noise, frame)
        memory = memory.index_copy(0, who, move.memory)
        position = position.index_copy(0, who, move.position)
        position = position.where(carried, tracks.position[frame])
        velocity = velocity.index_copy(0, who, move.velocity).where(carried, tracks.velocity[frame])
        _require_finite(position, velocity, frame)
        if arrival_radius is not None:
            arrived[who] |= arrives(crowd, move.position, arrival_radius)
        for name, values in move.terms.items():
            terms[name].append(values)
        states.append((position, velocity, present))
        on_step()
    joined = {name: torch.cat(parts) for name, parts in terms.items()}
    position, velocity, present = (torch.stack(frames) for frames in zip(*states, strict=True))
    return Rollout(position, velocity, present, joined)


def advance(simulator: Simulator, crowd: Crowd, memory: Tensor, noise: Noise, frame: int) -> Move:
    """Return the step of `crowd` to `frame`, held at the walls."""
    if len(crowd) == 0:
        return Move(crowd.position, crowd.velocity, memory)
    move = _held(crowd, simulator(crowd, memory, noise.fork(frame)))
    _require_finite(move.position[crowd.simulated], move.velocity[crowd.simulated], frame)
    return replace(move, position=crowd.site.wrap(move.position))


def _require_finite(position: Tensor, velocity: Tensor, frame: int) -> None:
    if not (position.isfinite().all() and velocity.isfinite().all()):
        raise DivergedError(f"the simulator's output is not finite at step {frame}")


def _held(crowd: Crowd, move: Move) -> Move:
    """Return the move with every step that would cross a wall sliding along it instead."""
    stride = crowd.site.shortest(move.position - crowd.position)
    allowed = Walls.of(crowd.site, stride).hold(crowd.position, stride)
    # A step that is not finite stays so, and is reported.
    held = ((allowed - stride).abs() > 0).any(1, keepdim=True)
    return replace(
        move,
        position=(crowd.position + allowed).where(held, move.position),
        velocity=(allowed / crowd.step).where(held, move.velocity),
    )


def arrives(crowd: Crowd, position: Tensor, radius: float) -> Tensor:
    """Return whom `[N]` the step to `position` takes within `radius` of their goal."""
    # The whole stride counts: a step can be longer than the circle is wide.
    end = crowd.position + crowd.site.shortest(position - crowd.position)
    closest = nearest_on_segment(crowd.goal, crowd.position, end)
    near = crowd.simulated & crowd.has_goal & (length(closest - crowd.goal) < radius)
    if not near.any():
        return near
    hidden = Walls.of(crowd.site, position).hide(closest[near], crowd.goal[near])
    return near.masked_scatter(near, ~hidden)
