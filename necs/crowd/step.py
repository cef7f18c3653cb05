"""The one step by which every crowd moves: in training, on recordings, in scenarios and in probes.

Its stages form a cycle: admit, direct, move, constrain, leave. A simulator supplies the move, and a
`World` the other four. The `State` between two steps is taken just after the admitting, so that it
holds everybody whom a camera would see at that instant.
"""

import copy
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.crowd.noise import Noise
from necs.crowd.simulator import Move, Simulator
from necs.errors import DivergedError, NecsError
from necs.geometry.vectors import length, nearest_on_segment
from necs.geometry.walls import Walls


@dataclass(eq=False)
class State:
    """All that a run needs in order to go on: the N people on the floor, and the clock.

    `step` changes it in place, and a `copy` goes on by itself. Random draws follow from the seed
    and the frame, so a state holds no generator.
    """

    world: "World"
    frame: int
    who: Tensor  # [N], their numbers among the world's people
    position: Tensor  # [N, 2] m
    velocity: Tensor  # [N, 2] m/s
    memory: Tensor  # [N, memory_size]

    @classmethod
    def first(cls, world: "World", memory_size: int, frame: int = 0) -> Self:
        """Return the state at the `frame` with which a run begins."""
        nowhere = world.people.position[:0]
        memory = nowhere.new_zeros(0, memory_size)
        state = cls(world, frame, world.people.key[:0], nowhere, nowhere, memory)
        world.admit(state)
        return state

    @property
    def crowd(self) -> Crowd:
        return replace(self.world.people[self.who], position=self.position, velocity=self.velocity)

    def copy(self) -> Self:
        """Return an independent state. Its own tensors are shared, as no stage writes to them."""
        site = self.world.people.site  # whose walls and routes are cached by its identity
        return replace(self, world=copy.deepcopy(self.world, {id(site): site}))

    def add(self, who: Tensor, position: Tensor, velocity: Tensor) -> None:
        """Put the people `who` `[n]` on the floor, with an empty memory."""
        self.who = torch.cat([self.who, who])
        self.position = torch.cat([self.position, position])
        self.velocity = torch.cat([self.velocity, velocity])
        self.memory = torch.nn.functional.pad(self.memory, (0, 0, 0, len(who)))

    def keep(self, rows: Tensor) -> None:
        """Keep only the `rows` `[n]`, in that order."""
        self.who, self.position, self.velocity, self.memory = (
            x.index_select(0, rows) for x in (self.who, self.position, self.velocity, self.memory)
        )


class World:
    """The stages around a simulator's move. In this plain one, all enter at once and none leave."""

    def __init__(self, people: Crowd) -> None:
        self.people = people  # all P of the run, whether they are on the floor or not

    def admit(self, state: State) -> None:
        """Add those who appear at `state.frame`."""
        if len(state.who) == 0:
            everybody = torch.arange(len(self.people), device=state.who.device)
            state.add(everybody, self.people.position, self.people.velocity)

    def rests(self, state: State) -> bool:
        """Return whether the coming step has nothing to do but admit."""
        return len(state.who) == 0

    def direct(self, state: State) -> Crowd:
        """Return the crowd as the simulator is to see it, with each person's goal and pace."""
        return state.crowd

    def move(self, state: State, crowd: Crowd, simulator: Simulator, noise: Noise) -> Move:
        """Return where the simulator would put the `crowd` at `state.frame`."""
        return simulator(crowd, state.memory, noise)

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        """Return what is left of a move: a step that would cross a wall slides along it."""
        stride = crowd.site.shortest(move.position - crowd.position)
        walls = Walls.of(crowd.site, stride)
        allowed = walls.hold(crowd.position, stride) if crowd.walls_hold else stride
        # A step that is not finite stays so, and is reported.
        held = ((allowed - stride).abs() > 0).any(1, keepdim=True)
        position = (crowd.position + allowed).where(held, move.position)
        velocity = (allowed / crowd.step).where(held, move.velocity)
        require_finite(position[crowd.simulated], velocity[crowd.simulated], state.frame)
        held = held[:, 0] if move.held is None else held[:, 0] | move.held
        return replace(move, position=crowd.site.wrap(position), velocity=velocity, held=held)

    def leave(self, state: State, before: Crowd) -> None:
        """Remove those who leave, and note who has arrived since they stood as `before`."""


def step(simulator: Simulator, state: State, noise: Noise) -> None:
    """Take the state on to its next frame."""
    world = state.world
    if world.rests(state):
        state.frame += 1
    else:
        crowd = world.direct(state)
        state.frame += 1
        move = world.move(state, crowd, simulator, noise.fork(state.frame))
        move = world.constrain(state, crowd, require_move(move, state))
        state.position, state.velocity, state.memory = move.position, move.velocity, move.memory
        world.leave(state, crowd)
    world.admit(state)


def require_move(move: object, state: State) -> Move:
    """Refuse what a simulator has returned if torch would misread it, as by broadcasting."""
    if not isinstance(move, Move):
        raise NecsError(f"a simulator must return a necs.Move, not a {type(move).__name__}")
    for name in ("position", "velocity", "memory"):
        if getattr(getattr(move, name), "shape", None) != (shape := getattr(state, name).shape):
            raise NecsError(f"the {name} of a simulator's Move must have the shape {list(shape)}")
    return move


def require_finite(position: Tensor, velocity: Tensor, frame: int) -> None:
    if not (position.isfinite().all() and velocity.isfinite().all()):
        raise DivergedError(f"the simulator's output is not finite at step {frame}")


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
