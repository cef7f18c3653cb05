"""Taking people from stop to stop, and on to their goal."""

import numpy as np
import shapely
import torch
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.crowd.rollout import arrives
from necs.crowd.simulator import Move
from necs.geometry.routes import Routes
from necs.geometry.vectors import length
from necs.scenarios.goals import reach_goals

# Others may be standing on the very spot. Whoever is held up this near to it waits where they are.
_NEAR = 2.0  # m
_HELD_UP = 0.25  # share of the preferred speed
_AHEAD = 1000  # people


class Journeys:
    """Changes the goal and pace of `people` in place, as they reach their stops and leave them.

    `goals` `[P]` are the shapes of `reach_goals`. `stops` `[P, S, 2]` are in m, and `waits`
    `[P, S]` in s; a wait of NaN is a stop that the person leaves out. Someone who waits has no
    goal and a declared pace of 0, like anybody who stands.
    """

    def __init__(
        self, people: Crowd, goals: np.ndarray, stops: np.ndarray, waits: np.ndarray, radius: float
    ) -> None:
        self._people, self._radius, self._pace = people, radius, people.pace.clone()
        self._points = torch.cat([people.goal.new_tensor(stops), people.goal[:, None]], dim=1)
        self._waits = np.column_stack([np.round(waits / people.step), np.zeros(len(people))])
        self._goals = goals.copy()
        self._last = waits.shape[1]  # the number of the leg that ends at the goal
        self._routed = np.zeros(len(people), dtype=bool)
        self._leg = np.full(len(people), -1)
        self._set_off = torch.full_like(self._points, torch.nan)  # where each leg began
        self.resumes = np.full(len(people), -1)  # the frame at which the latest wait ends
        self.stopped = np.zeros(len(people), dtype=int)  # frames, with all of the latest wait

    def prepare(self, who: np.ndarray) -> None:
        """Have the routes of `who` `[n]` worked out, with those of the people who are due next.

        Routes are cached by goal, and adding to that cache at every step would slow a long run.
        """
        if len(new := who[~self._routed[who]]):
            soon = new.min() + np.flatnonzero(~self._routed[new.min() : new.max() + _AHEAD])
            self._routed[soon], ends = True, self._points[soon]
            start = self._people.position[soon, None].expand_as(ends)
            Routes.of(self._people.site, ends).towards(start.flatten(0, 1), ends.flatten(0, 1))

    def set_off(self, who: np.ndarray, position: Tensor) -> None:
        """Send the people `who` `[n]`, who are at `position` `[n, 2]`, on their next leg."""
        ahead = np.arange(self._last + 1) > self._leg[who, None]
        self._leg[who] = leg = (ahead & ~np.isnan(self._waits[who])).argmax(1)
        self._people.goal[who] = self._points[who, leg]
        self._set_off[who, leg] = position

    def follow(
        self, frame: int, who: np.ndarray, crowd: Crowd, move: Move
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take in the step of the people `who` `[N]` to `frame`.

        Return who has reached their goal `[N]`, and who has just halted or set off again `[N]`.
        """
        to_stop, shapes = self._leg[who] < self._last, self._goals[who]
        shapes[to_stop] = None
        reached, point = reach_goals(crowd, move.position, shapes, self._radius)
        arrived = reached.cpu().numpy() & ~to_stop
        first = arrived & shapely.is_geometry(shapes)  # the distance counts to where they left
        self._points[who[first], -1], self._goals[who[first]] = point[first], None
        if not to_stop.any():
            return arrived, to_stop
        held_up = length(move.velocity) < _HELD_UP * crowd.pace
        reached |= held_up & arrives(crowd, move.position, _NEAR)
        halts = reached.cpu().numpy() & to_stop
        wait = self._waits[who[halts], self._leg[who[halts]]].astype(int)
        self.resumes[who[halts]] = frame + wait
        self.stopped[who[halts]] += wait
        goes_on = self.resumes[who] == frame
        self.set_off(who[goes_on], move.position[goes_on])
        changes = halts != goes_on
        walks = torch.as_tensor(goes_on[changes], device=crowd.pace.device)
        self._people.has_goal[who[changes]] = walks
        self._people.pace[who[changes]] = self._pace[who[changes]] * walks
        self._people.origin[who[changes]] = move.position[changes]
        return arrived, changes

    def distance(self, who: np.ndarray) -> np.ndarray:
        """Return the shortest walk `[n]` in m over the legs of `who`, less the radius on each."""
        start, end = self._set_off[who], self._points[who]
        walked = start[..., 0].isfinite()
        legs = torch.zeros_like(start[..., 0])
        legs[walked] = Routes.of(self._people.site, start).towards(start[walked], end[walked])[1]
        return (legs - self._radius).clamp(min=0).sum(1).cpu().double().numpy()
