"""The two measurements that a formula is made from."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from necs.core.crowd import Crowd
from necs.core.vectors import left, to_frame
from necs.probes.lab import Lab
from necs.probes.law.setups import SetUps

_NUDGE = 0.2  # m/s to the side of the way


class LawLab(Lab):
    def one_more(self, setups: SetUps) -> tuple[SetUps, Tensor]:
        """Return the set-ups as they fit the floor, and the force `[S, 2]` that the first adds.

        This is the walker's acceleration among all neighbours less that without the first. Unlike
        Eq. 4, it does not ask a model that has only met crowds what it would do alone.
        """

        def read(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            walker = torch.arange(len(heading), device=heading.device)
            rest = (crowd.key >> 32) != 1
            among = self.simulator.acceleration(crowd, memory, self._noise)[walker]
            without = self.simulator.acceleration(crowd[rest], memory[rest], self._noise)[walker]
            return to_frame(among - without, heading)

        offsets = setups.offset.double().numpy()
        spots = self._find_spots(offsets[:, :1])
        offsets[~self._on_floor(spots, offsets)] = np.nan
        force = self._run(read, (2,), spots, offsets, setups.speed.numpy(), setups.velocity.numpy())
        return replace(setups, offset=torch.tensor(offsets).float()), torch.tensor(force).float()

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
