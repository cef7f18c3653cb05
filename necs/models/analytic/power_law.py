"""The time-to-collision power law (Karamouzas, Skinner and Guy 2014)."""

import math

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from necs.core.crowd import Crowd
from necs.core.neighbours import neighbours
from necs.core.noise import Noise
from necs.core.routes import Routes
from necs.core.settings import Settings
from necs.core.simulator import Move
from necs.core.vectors import limit, unit
from necs.core.walls import Walls
from necs.models.analytic import forces
from necs.models.base import Model


class PowerLawSettings(Settings):
    strength: NonNegativeFloat
    horizon: PositiveFloat
    body_radius: PositiveFloat
    stiffness: NonNegativeFloat
    max_force: PositiveFloat
    relaxation: PositiveFloat
    max_speed: PositiveFloat
    noise: NonNegativeFloat
    radius: PositiveFloat
    substep: PositiveFloat


class PowerLaw(Model):
    kind = "power_law"
    settings_type = PowerLawSettings
    settings: PowerLawSettings
    memory_size = 3  # the instantaneous velocity, and whether there is one yet
    rotates = True

    def forward(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Move:
        settings, position = self.settings, crowd.position
        count = math.ceil(crowd.step / settings.substep - 1e-9)
        substep = crowd.step / count
        walls = Walls.of(crowd.site, position)
        edges = neighbours(crowd.site, position, crowd.scene, settings.radius)
        waypoint, _ = Routes.of(crowd.site, position).towards(position, crowd.goal)
        way = (waypoint - position).where(crowd.has_goal[:, None], crowd.velocity)
        desired = crowd.pace[:, None] * unit(way)
        moved = crowd.simulated[:, None]
        velocity = memory[:, :2].where(moved & (memory[:, 2:] > 0), crowd.velocity)
        kicks = settings.noise * math.sqrt(substep) * noise.normal(crowd.key, 2 * count)
        for kick in kicks.split(2, dim=1):
            force = self._avoidance(position, velocity, edges, walls)
            force = force + (desired - velocity) / settings.relaxation
            wanted = limit(velocity + substep * force + kick, settings.max_speed)
            velocity = (walls.allow(position, substep * wanted) / substep).where(moved, velocity)
            position = position + substep * velocity
        memory = torch.column_stack([velocity, torch.ones_like(crowd.pace)])
        return Move(position, (position - crowd.position) / crowd.step, memory)

    def _avoidance(self, position: Tensor, velocity: Tensor, edges: Tensor, walls: Walls) -> Tensor:
        settings, (sender, receiver) = self.settings, edges
        law, width = (settings.strength, settings.horizon), 2 * settings.body_radius
        offset = position[receiver] - position[sender]
        ahead = forces.disc_collision(offset, velocity[receiver] - velocity[sender], width)
        pair = limit(forces.anticipation(*ahead, *law), settings.max_force)
        pair = pair + forces.contact(offset, width, settings.stiffness)
        ahead = forces.wall_collision(walls, position, velocity, settings.body_radius)
        wall = limit(forces.anticipation(*ahead, *law), settings.max_force)
        return wall.index_add(0, receiver, pair)
