"""A scene for examples/magnetic.py: two charged balls circle in a magnetic field, each in its own half."""

from dataclasses import dataclass

import numpy as np

import stove_pl
from stove_envs import BallScene, World


@stove_pl.register_scene("cyclotron")
@dataclass(frozen=True, kw_only=True)
class Cyclotron(BallScene):
    objects: int = 2
    radius: float = 1.0
    frequency: float = 0.2  # radians a frame

    def start(self, count: int, rng: np.random.Generator) -> World:
        centre = 2.5 * np.exp(2j * np.pi * rng.random((count, 1))) * [1, -1]
        arm = rng.uniform(0.6, 1.3, (count, 2)) * np.exp(2j * np.pi * rng.random((count, 2)))
        return World(self.arena / 2 + _vectors(centre + arm), _vectors(-1j * self.frequency * arm))

    def step(self, world: World) -> World:
        velocity, turn = world.velocity @ [1, 1j], np.exp(-1j * self.frequency)
        return World(world.position + _vectors(1j * velocity * (turn - 1) / self.frequency), _vectors(velocity * turn))


def _vectors(numbers: np.ndarray) -> np.ndarray:
    return np.stack([numbers.real, numbers.imag], axis=-1)
