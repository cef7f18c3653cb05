"""What the model carries for each person, from one step to the next or along recorded tracks."""

from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor, nn

from necs.crowd import Crowd

SIZES = (2, 2, 2, 1, 4)  # of all fields of `Memory` but the last


@dataclass(frozen=True, eq=False)
class Memory:
    """That of P people, which is all zero at entry."""

    carried: Tensor  # [P, 2] m/s, the velocity that the last step would have had without a drive
    total: Tensor  # [P, 2] m/s, the sum of the wanted velocities that their steps have shown
    surprise: Tensor  # [P, 2], by how much the last of those departed from their mean
    steps: Tensor  # [P, 1], how many they have taken
    entry: Tensor  # [P, 4], their position in m and their velocity in m/s at the first
    lstm: Tensor  # [P, …], its hidden state and its cell state

    @classmethod
    def of(cls, values: Tensor) -> Self:
        return cls(*values.split([*SIZES, values.shape[1] - sum(SIZES)], dim=1))

    def joined(self) -> Tensor:
        return torch.cat([getattr(self, field.name) for field in fields(self)], dim=1)


@dataclass(frozen=True, eq=False)
class History:
    """How the N rows of a crowd follow from the `memory` of P people.

    In a simulation each person has one row. Recorded steps do not wait for the model, so in
    training a crowd holds all steps of some tracks, and only the LSTM takes them one by one.
    """

    memory: Memory
    person: Tensor | None  # [N], or None if the rows are the people
    age: Tensor  # [N], how many rows of the same person come before
    length: int = 1  # the most rows of one person

    @classmethod
    def of_one_step(cls, memory: Tensor) -> Self:
        return cls(Memory.of(memory), None, memory.new_zeros(len(memory), dtype=torch.long))

    def of_person(self, values: Tensor) -> Tensor:
        """Return `values` `[P, …]` for each row."""
        return values if self.person is None else values.index_select(0, self.person)

    def entry(self, crowd: Crowd) -> Tensor:
        """Return the position and velocity `[N, 4]` with which each row's person entered."""
        first = self._laid_out(torch.cat([crowd.position, crowd.velocity], dim=1).detach())[0]
        return self.of_person(self.memory.entry.where(self.memory.steps > 0, first))

    def previous(self, values: Tensor, before: Tensor) -> Tensor:
        """Return the `values` `[N, D]` of each row's last step, or those from `before` `[P, D]`."""
        return self._rows(torch.cat([before[None], self._laid_out(values)[:-1]]))

    def running_sum(self, values: Tensor, before: Tensor) -> Tensor:
        return self._rows(before + self._laid_out(values).cumsum(0))

    def through(self, lstm: nn.LSTM, values: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Return the LSTM's output for each row, and its `state` `[P, …]` after the last."""
        hidden, cell = (part[None].contiguous() for part in state.tensor_split(2, dim=1))
        if self.person is None:  # the same step, in half the time
            both = torch.lstm_cell(values, (hidden[0], cell[0]), *lstm.all_weights[0])
            return both[0], torch.cat(both, dim=1)
        outputs, after = lstm(self._laid_out(values), (hidden, cell))
        return self._rows(outputs), torch.cat(after, dim=2)[0]

    def _laid_out(self, values: Tensor) -> Tensor:
        """Return `[length, P, D]`, with zero after the end of a track."""
        if self.person is None:
            return values[None]
        people, size = len(self.memory.steps), values.shape[1]
        blank = values.new_zeros(self.length * people, size)
        return blank.index_copy(0, self._place(self.person), values).view(self.length, people, size)

    def _rows(self, laid_out: Tensor) -> Tensor:
        if self.person is None:
            return laid_out[0]
        return laid_out.flatten(0, 1).index_select(0, self._place(self.person))

    def _place(self, person: Tensor) -> Tensor:
        return self.age * len(self.memory.steps) + person
