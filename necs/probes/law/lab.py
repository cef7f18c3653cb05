"""The two measurements that a formula is made from."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.geometry.vectors import left, to_frame
from necs.probes.lab import Lab
from necs.probes.law.sample import Sample
from necs.probes.law.setups import SetUps

_NUDGE = 0.2  # m/s to the side of the way


class LawLab(Lab):
    def one_more(self, setups: SetUps, member: int) -> Sample:
        """Return the set-ups as they fit the floor, with the force that the first neighbour adds.

        This is the walker's acceleration among all neighbours less that without the first. Unlike
        Eq. 4, it does not ask a model that has only met crowds what it would do alone. It is taken
        twice, with draws that are this `member`'s own, to see how much of it is chance.
        """

        def read(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            walker = torch.arange(len(heading), device=heading.device)
            rest, forces = (crowd.key >> 32) != 1, []
            for noise in (self._noise.fork("law", member, turn) for turn in range(2)):
                among = self.simulator.acceleration(crowd, memory, noise)[walker]
                without = self.simulator.acceleration(crowd[rest], memory[rest], noise)[walker]
                forces.append(to_frame(among - without, heading))
            return torch.stack(forces, dim=1)

        offsets, speed = setups.offset.double().numpy(), setups.speed.numpy()
        spots = self._find_spots(offsets[:, :1])
        offsets[~self._on_floor(spots, offsets)] = np.nan
        readings = self._run(read, (2, 2), spots, offsets, speed, setups.velocity.numpy())
        one, other = torch.tensor(readings).float().unbind(1)
        placed = replace(setups, offset=torch.tensor(offsets).float())
        return Sample(placed, (one + other) / 2, (one - other).square().sum(1) / 4)

    def walking(self, speeds: np.ndarray) -> dict[str, float]:
        """Return the `relaxation` in s and the `noise` in m/s per √s of lone walkers."""

        def read(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            leftward, rightward = (
                self.simulator.acceleration(
                    replace(crowd, velocity=crowd.velocity + nudge * left(heading)),
                    memory,
                    self._noise,
                )
                for nudge in (_NUDGE, -_NUDGE)
            )
            one, other = (self.simulator(crowd, memory, self._noise.fork(n)) for n in (1, 2))
            rate = to_frame(rightward - leftward, heading)[:, 1] / (2 * _NUDGE)
            return torch.column_stack([rate, (one.velocity - other.velocity).square().mean(1) / 2])

        nobody = np.full((len(speeds), 1, 2), np.nan)
        readings = self._run(read, (2,), self._find_spots(nobody), nobody, speeds, nobody)
        rate, variance = np.nanmean(readings, axis=0)
        return {"relaxation": 1 / max(rate, 0.1), "noise": np.sqrt(variance / self._stage.step)}
