"""The worlds of a `Lab`. No wall holds anybody, so what happens is the simulator's own doing."""

from dataclasses import replace

import torch
from torch import Tensor

from necs.crowd import Crowd, Move
from necs.crowd.step import State, World


class Approach(World):
    """Keeps walkers on the straight line that brings them to their place at frame −1."""

    def direct(self, state: State) -> Crowd:
        people, ahead = self.people, -1 - state.frame
        return replace(people, position=people.position - ahead * people.step * people.velocity)

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        return move


class Meeting(World):
    """Walkers, followed by one stranger each, who is their point reflection if `mirrored`."""

    def __init__(self, people: Crowd, mirrored: bool) -> None:
        super().__init__(people)
        self._mirrored, self._centre = mirrored, people.position.view(2, -1, 2).mean(0)

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        if not self._mirrored:
            return move
        position, velocity = (x[: len(self._centre)] for x in (move.position, move.velocity))
        positions = torch.cat([position, 2 * self._centre - position])
        return Move(positions, torch.cat([velocity, -velocity]), move.memory)


class Play(World):
    """Those who are `scripted` `[N]` take the velocities of a `script` `[steps, N, 2]`."""

    def __init__(self, people: Crowd, scripted: Tensor, script: Tensor) -> None:
        super().__init__(people)
        self._scripted, self._script = scripted[:, None], script

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        velocity = self._script[state.frame]
        position = (crowd.position + crowd.step * velocity).where(self._scripted, move.position)
        return Move(position, velocity.where(self._scripted, move.velocity), move.memory)
