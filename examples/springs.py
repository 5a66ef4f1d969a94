"""A scene of your own: balls tied to the centre by springs."""

from dataclasses import dataclass

import numpy as np

import stove_pl
from stove_envs import BallScene, World


@stove_pl.register_scene("springs")
@dataclass(frozen=True, kw_only=True)
class Springs(BallScene):
    objects: int = 2
    stiffness: float = 0.04

    def start(self, count: int, rng: np.random.Generator) -> World:
        angle = rng.uniform(0, 2 * np.pi, (count, 1)) + np.linspace(0, 2 * np.pi, self.objects, endpoint=False)
        outward = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
        speed = np.sqrt(self.stiffness) * rng.uniform(2, 3.5, (count, 1, 1))
        return World(self.arena / 2 + 3 * outward, speed * outward[..., ::-1] * [1, -1])

    def step(self, world: World) -> World:
        velocity = world.velocity - self.stiffness * (world.position - self.arena / 2)
        return World(world.position + velocity, velocity)
