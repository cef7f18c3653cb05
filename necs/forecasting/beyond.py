"""What a long forecast needs beyond the routes: where people are bound, and who comes in."""

from dataclasses import dataclass, replace
from typing import Self

import shapely
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from necs.crowd import Crowd, Noise, Simulator
from necs.geometry.routes import Routes
from necs.geometry.site import Site
from necs.geometry.vectors import dot, length, unit
from necs.machine.hashing import scramble
from necs.models.base import provenance_of
from necs.models.provenance import is_same_place
from necs.scenarios.population import populate
from necs.scenarios.scenario import Scenario

_TURNING = 8.0  # m of distance between two walkers that count as much as a radian between courses
_ALIKE = 12  # walkers of the training data, among whose destinations a person's is drawn
_KEEN = 6.0  # how much likelier an exit is, in nats for the cosine, if its way lies straight ahead
_POOL = 600.0  # s of arrivals at least, from which each sample takes a stretch


class Destinations:
    """Those of people who walked there and that way in training, or else the site's exits."""

    def __init__(self, simulator: Simulator, site: Site) -> None:
        own, self._site = provenance_of(simulator), site
        knows = own.experience is not None and own.site and is_same_place(own.site, site)
        spots = own.experience.spots.cpu() if knows and own.experience else torch.zeros(0, 7)
        spots = spots[spots[:, 6] > 0]
        spots = spots[shapely.intersects_xy(site.walkable, spots[:, 4:6].numpy())]
        self.learned = len(spots) >= _ALIKE
        self._tree = cKDTree(_place_and_course(spots[:, :2], spots[:, 2:4]))
        exits = [x.representative_point().coords[0] for x in site.exits]
        self._goals = spots[:, 4:6] if self.learned else torch.tensor(exits).view(-1, 2)

    def __bool__(self) -> bool:
        return bool(len(self._goals))

    def draw(self, position: Tensor, heading: Tensor, key: Tensor, noise: Noise) -> Tensor:
        """Return a destination `[N, 2]` for each of N walkers."""
        chance = noise.fork("destination").uniform(key, 1 if self.learned else len(self._goals))
        if self.learned:
            alike = self._tree.query(_place_and_course(position, heading), _ALIKE)[1]
            return self._goals[alike[range(len(key)), (_ALIKE * chance[:, 0]).long()]]
        start = position.repeat_interleave(len(self._goals), 0)
        way = Routes.of(self._site, start).towards(start, self._goals.repeat(len(key), 1))[0]
        ahead = dot(unit(way - start).view(len(key), -1, 2), heading[:, None])
        return self._goals[(_KEEN * ahead - (-chance.log()).log()).argmax(1)]


def _place_and_course(position: Tensor, heading: Tensor) -> Tensor:
    return torch.cat([position, _TURNING * heading], dim=1)


@dataclass(frozen=True, eq=False)
class Newcomers:
    """People who enter by a scenario's inflows over a long time. They make no stops."""

    crowd: Crowd
    frame: Tensor  # [P], at which each is due
    frames: int

    @classmethod
    def of(cls, scenario: Scenario, step: float, steps: int, seed: int) -> Self:
        duration = max(_POOL, 4 * steps * step)
        inflows = scenario.model_copy(update={"crowds": {}, "duration": duration})
        people = populate(inflows, 0, seed, step)
        return cls(
            people.crowd, torch.tensor(people.table["frame"].to_numpy()), int(duration / step)
        )

    def draw(self, samples: int, steps: int, noise: Noise) -> tuple[Crowd, Tensor]:
        """Return those of each sample, which is their scene, and their frames from 1 to `steps`."""
        chance = noise.fork("newcomers").uniform(torch.arange(samples), 1)
        due = self.frame - (chance * (self.frames - steps)).long()
        sample, who = ((due >= 1) & (due <= steps)).nonzero().T
        crowd = self.crowd[who]
        return replace(crowd, scene=sample, key=scramble(crowd.key + sample)), due[sample, who]


def speed_and_heading(routes: Tensor, tick: float) -> tuple[Tensor, Tensor]:
    """Return those `[N]` and `[N, 2]` at the end of `routes` `[N, T, 2]`, with `tick` s a row."""
    velocity = (routes[:, -1] - routes[:, -4]) / (3 * tick)
    return length(velocity), unit(velocity)
