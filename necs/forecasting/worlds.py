"""The two worlds of a forecast: in one a simulator watches the past, in one it goes on."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Simulator, Tracks
from necs.crowd.bodies import amended, keep_apart
from necs.crowd.rollout import Replay
from necs.crowd.step import State, World, arrives, step
from necs.geometry.site import Site
from necs.geometry.vectors import from_frame, length, to_frame, unit
from necs.geometry.walls import Walls
from necs.models.preparation import misreads_aims, without_aims

BODY = 0.24  # m between centres, at which two people touch
_RETURN = 0.8  # s in which somebody who has been pushed off their route would be back on it
_NUDGE, _NOTICED = 0.3, 0.03  # m/s, and the least share of it that counts as a response
_LOOK_AHEAD = 8.0  # m to the point that somebody heads for; a near one would count as arriving
_ARRIVED = 0.7  # m from a destination


class Quiet(Noise):
    """Gives every draw its middle value, which leaves a simulator its most typical step."""

    def fork(self, *labels: object) -> Noise:
        return self

    def uniform(self, key: Tensor, size: int) -> Tensor:
        return torch.full((len(key), size), 0.5, device=key.device)


class _Watched(Replay):
    """Everybody is moved by the simulator, and then put back on their track."""

    def __init__(self, tracks: Tracks) -> None:
        super().__init__(tracks)
        self._free = torch.zeros_like(self._free)

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        return self._replayed(state, move)


def warmed_up(
    simulator: Simulator, site: Site, interval: float, past: Tensor, key: Tensor
) -> State:
    """Return the state after a `past` `[N, T, 2]`, which is NaN before each person's entry."""
    position = past.transpose(0, 1)
    present, changes = position[..., 0].isfinite(), position.diff(dim=0) / interval
    nothing = torch.full_like(position[:1], torch.nan)
    back, onward = torch.cat([nothing, changes]), torch.cat([changes, nothing])
    velocity, position = back.where(back.isfinite(), onward).nan_to_num(), position.nan_to_num()
    entry = present.int().argmax(0), torch.arange(len(past), device=past.device)
    people = Crowd.entering(site, interval, position[entry], velocity[entry], key=key)
    world = _Watched(Tracks(people, position, velocity, present, present))
    state = State.first(world, simulator.memory_size)
    for _ in range(1, len(position)):
        step(simulator, state, Quiet(0))
    return state


def responsiveness(simulator: Simulator, site: Site, interval: float) -> Tensor | None:
    """Return the shares `[2]` of a wanted change, along and across, that one step brings about.

    It is None for a simulator that takes no notice of a declared pace.
    """
    new, place = simulator.anchor.new_tensor, site.walkable.representative_point().coords[0]
    wanted = new([[1.0, 0], [1 + _NUDGE, 0], [1, _NUDGE]])
    position, velocity = new([place] * 3), wanted[[0, 0, 0]]
    aim = {"goal": position + _LOOK_AHEAD * unit(wanted), "pace": length(wanted)}
    crowd = Crowd.entering(site, interval, position, velocity, scene=new([0, 1, 2]).long(), **aim)
    memory = position.new_zeros(3, simulator.memory_size)
    taken = simulator(replace(crowd, walls_hold=False), memory, Quiet(0)).velocity
    shares = (taken[1:] - taken[0]).diagonal() / _NUDGE
    # Urged more across than along, people would weave.
    return shares.cummax(0)[0].clamp(max=1) if shares[0] > _NOTICED else None


@dataclass(frozen=True, eq=False)
class Plans:
    """What P people will do, of whom the first N are there already."""

    people: Crowd  # with the goal, or the bearing, that each has once their route has ended
    routes: Tensor  # [N, 1 + S, 2] m at the simulator's steps, from the origin
    due: Tensor  # [P − N], the frame at which each of the others enters

    def like(self, anchor: Tensor) -> "Plans":
        """Return them on the device of a simulator, and in its type."""
        people = self.people.to(anchor.device, anchor.dtype)
        return Plans(people, self.routes.to(anchor), self.due.to(anchor.device))


class Intended(World):
    """People keep to their routes as far as the simulator and their bodies let them.

    A route reaches the simulator only as a goal and a pace. So that it does not lag, both run ahead
    of the route by as much as its `responsiveness` asks for.
    """

    def __init__(self, plans: Plans, responsiveness: Tensor | None) -> None:
        super().__init__(plans.people)
        self._routes, self._due = plans.routes, plans.due
        self._responsiveness = 1.0 if responsiveness is None else responsiveness.clamp(min=0.1)

    def start(self, memory: Tensor) -> State:
        """Return the state at the origin, of N people who have this `memory`."""
        who, people = torch.arange(len(memory), device=memory.device), self.people
        return State(self, 0, who, people.position[who], people.velocity[who], memory)

    def admit(self, state: State) -> None:
        if len(who := len(self._routes) + (self._due == state.frame).nonzero()[:, 0]):
            state.add(who, self.people.position[who], self.people.velocity[who])

    def direct(self, state: State) -> Crowd:
        crowd, count = state.crowd, len(self._routes)
        if not self._on_routes(state.frame):
            return crowd
        # Until then nobody leaves, so those who have a route are the first rows.
        now, then = self._routes[:, state.frame : state.frame + 2].unbind(1)
        position, velocity = state.position[:count], state.velocity[:count]
        planned = (then - now) / crowd.step + (now - position) / max(_RETURN, 1.5 * crowd.step)
        heading = unit(planned)
        change = to_frame(planned - velocity, heading) / self._responsiveness
        wanted = velocity + from_frame(change, heading)
        ahead = Walls.of(crowd.site, position).hold(position, _LOOK_AHEAD * unit(wanted))
        told = torch.ones_like(crowd.has_goal[:count])
        aims: dict[str, Any] = {"goal": position + ahead, "pace": length(wanted), "has_goal": told}
        aims |= {"pace_declared": told, "bearing": torch.zeros_like(position)}
        aims |= {key: torch.cat([x, getattr(crowd, key)[count:]]) for key, x in aims.items()}
        return replace(crowd, **aims)

    def move(self, state: State, crowd: Crowd, simulator: Simulator, noise: Noise) -> Move:
        shown = without_aims(crowd) if misreads_aims(simulator) else crowd
        return super().move(state, shown, simulator, noise)

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        move = super().constrain(state, crowd, move)
        wished, elbow = move.position - crowd.position, torch.full_like(crowd.pace, BODY / 2)
        stride = keep_apart(crowd, wished, BODY, partial(_contact, wished), elbow)
        return amended(crowd, move, wished, stride)

    def leave(self, state: State, before: Crowd) -> None:
        if not self._on_routes(state.frame - 1):
            state.keep((~arrives(before, state.position, _ARRIVED)).nonzero()[:, 0])

    def _on_routes(self, frame: int) -> bool:
        return frame + 1 < self._routes.shape[1]


def _contact(like: Tensor, pairs: Tensor) -> tuple[Tensor, Tensor]:
    """All bodies are alike, and share a push evenly."""
    return like.new_full(pairs.shape[1:], BODY), like.new_full(pairs.shape[1:], 0.5)
