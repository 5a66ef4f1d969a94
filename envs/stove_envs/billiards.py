"""Balls that bounce elastically off each other and the walls."""

import math
from dataclasses import dataclass

import numba
import numpy as np

from stove_envs.balls import BallScene, World, scatter

SPEED = 0.5  # the norm of all starting velocities together


@dataclass(frozen=True, kw_only=True)
class Billiards(BallScene):
    """The paper's billiards scene."""

    radius: float = 1.2

    def start(self, count: int, rng: np.random.Generator) -> World:
        margin = max(self.arena / 4, self.radius)
        position = scatter(count, self.objects, margin, self.arena - margin, 2 * self.radius, rng)
        velocity = rng.normal(size=position.shape)
        return World(position, SPEED * velocity / np.linalg.norm(velocity, axis=(1, 2), keepdims=True))

    def step(self, world: World) -> World:
        position, velocity = world.position.copy(), world.velocity.copy()
        _advance(position, velocity, self.radius, self.arena, self.substeps)
        return World(position, velocity)


@numba.njit(cache=True)
def _advance(positions: np.ndarray, velocities: np.ndarray, radius: float, arena: float, substeps: int) -> None:
    dt = 1 / substeps
    for n in range(len(positions)):
        x, v = positions[n], velocities[n]
        for _ in range(substeps):
            for i in range(len(x)):
                for axis in range(2):
                    x[i, axis] += dt * v[i, axis]
                    ahead = x[i, axis] + dt * v[i, axis]
                    if not radius <= ahead <= arena - radius:
                        x[i, axis] = radius if ahead < radius else arena - radius
                        v[i, axis] = -v[i, axis]
            for i in range(len(x)):
                for j in range(i):
                    _collide(x, v, i, j, radius, dt)


@numba.njit(cache=True)
def _collide(x: np.ndarray, v: np.ndarray, i: int, j: int, radius: float, dt: float) -> None:
    """Swap the balls' velocities along their line of centres if the next substep would make them overlap."""
    dx, dy = x[i, 0] - x[j, 0], x[i, 1] - x[j, 1]
    du, dv = v[i, 0] - v[j, 0], v[i, 1] - v[j, 1]
    if math.hypot(dx + dt * du, dy + dt * dv) < 2 * radius:
        impulse = (du * dx + dv * dy) / (dx * dx + dy * dy)
        v[i, 0] -= impulse * dx
        v[i, 1] -= impulse * dy
        v[j, 0] += impulse * dx
        v[j, 1] += impulse * dy
