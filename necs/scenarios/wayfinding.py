"""When people look about them, and choose their way anew."""

import numpy as np
import pandas as pd

from necs.scenarios.choices import Choices, Outlook
from necs.scenarios.detours import Detours
from necs.scenarios.expectations import Holdups, Queues
from necs.scenarios.network import Network
from necs.scenarios.passages import Passages
from necs.scenarios.queues import Approach

_GLANCE = 2.0  # s between two looks at the queues beside one's own
_GLANCES = 3  # in the time between two looks at all other ways


class Wayfinding:
    """The `choices` and `detours` of P `people`, with the columns of `Choices` and a `key`."""

    def __init__(
        self, network: Network, passages: Passages, people: pd.DataFrame, step: float
    ) -> None:
        self._passages, self._quickest, self._step = passages, network.quickest, step
        self._scene, self._speed, self._key = (
            people[x].to_numpy() for x in ("scene", "speed", "key")
        )
        self._frames = max(1, round(_GLANCE / step))  # between two glances
        self.choices = Choices(network, passages, people)
        self.detours = Detours(network, self._scene, self._speed)
        self._undecided = np.zeros(len(people), dtype=bool)
        self._seen = np.full((len(people), 2), np.nan)  # where each was at the last glance
        self._made = self._speed.copy()  # m/s, of late

    def start(self, who: np.ndarray) -> None:
        """Have `who` choose at the next step, as they are new in their room or on their leg."""
        self._undecided[who], self._seen[who], self._made[who] = True, np.nan, self._speed[who]

    def next_point(self, who: np.ndarray) -> np.ndarray:
        """Return the point `[n, 2]` that a simulator is to head for."""
        by = self.detours.by[who]
        return np.where(np.isnan(by), self.choices.aim(who), by)

    def decide(
        self, frame: int, who: np.ndarray, position: np.ndarray, free: np.ndarray, people: Approach
    ) -> tuple[np.ndarray, np.ndarray]:
        """Let those of the walkers `who` `[n]` choose whose time it is.

        They are `free` `[n]` unless they are in a queue, and `people` are all who wait for a lane.
        Returns who has a new aim, and who has begun a detour.
        """
        choices, now, first = self.choices, frame * self._step, self._undecided[who]
        glance, since = divmod(frame, self._frames)
        shut = people.who[~self._passages.is_open[people.scene, people.lane]]
        again = ~first & (np.isin(who, shut) | (since == 0))
        if not (first | again).any():
            return who[:0], who[:0]
        queues, lane, aim = Queues(now, self._passages, people), choices.lane[who], choices.aim(who)
        afar = again & (since == 0) & ((self._key[who] + glance) % _GLANCES == 0)
        holdups = self._holdups(who, position, free) if self._quickest and since == 0 else None
        for some, seen in ((afar, holdups), (again & ~afar, None)):
            if some.any():
                outlook = Outlook(now, queues, seen)
                choices.reconsider(who[some], position[some], afar[some], outlook)
        if first.any():
            choices.choose(who[first], position[first], Outlook(now, queues))
            self._undecided[who[first]] = False
        changed = first | (choices.lane[who] != lane) | (choices.aim(who) != aim).any(1)
        steady = free & ~changed & (holdups is not None)
        return who[changed], self.detours.consider(who[steady], position[steady], aim[steady])

    def _holdups(self, who: np.ndarray, position: np.ndarray, free: np.ndarray) -> Holdups:
        """Return the jams among the walkers `who`. Queues for lanes are counted by their clocks."""
        speed = np.hypot(*(position - self._seen[who]).T) / (self._frames * self._step)
        self._made[who] = np.where(np.isnan(speed), self._made[who], (self._made[who] + speed) / 2)
        self._seen[who], who = position, who[free]
        return Holdups(self._scene[who], position[free], self._made[who], self._speed[who])
