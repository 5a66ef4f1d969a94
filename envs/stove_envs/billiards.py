"""Balls that bounce elastically off each other and the walls."""

import math
from dataclasses import dataclass

import numpy as np

from stove_envs.balls import BallScene, World, scatter
from stove_envs.compiling import kernel

SPEED = 0.5  # the norm of all starting velocities together
AGENT_MASS = 10000.0  # the other balls' is 1


@dataclass(frozen=True, kw_only=True)
class Billiards(BallScene):
    """In the paper's billiards scene, balls of equal mass bounce elastically off each other and the walls."""

    radius: float = 1.2
    speed_range: float = 1.0  # k: each sequence's speeds are multiplied by a factor that is uniform in [1/k, k]
    friction: float = 0.0  # the share of its velocity that a ball loses per frame
    fall: float = 0.0  # the downward acceleration, per frame²

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.speed_range < 1:
            raise ValueError(f"speed_range must be at least 1, not {self.speed_range}")
        if not 0 <= self.friction < 1:
            raise ValueError(f"friction must be from 0 to below 1, not {self.friction}")

    def start(self, count: int, rng: np.random.Generator) -> World:
        """Draw `count` starting states, with the balls apart in the middle of the arena."""
        margin = max(self.arena / 4, self.radius)
        position = scatter(count, self.objects, margin, self.arena - margin, 2 * self.radius, rng)
        velocity = rng.normal(size=position.shape)
        speed = SPEED * rng.uniform(1 / self.speed_range, self.speed_range, (count, 1, 1))
        return World(position, speed * velocity / np.linalg.norm(velocity, axis=(1, 2), keepdims=True))

    def step(self, world: World) -> World:
        """Give the state one frame later. `world` is left as it is."""
        position, velocity = world.position.copy(), world.velocity.copy()
        self._advance(position, velocity, agent=False)
        return World(position, velocity)

    def _advance(self, position: np.ndarray, velocity: np.ndarray, agent: bool) -> np.ndarray:
        """Move balls (N, O, 2) on by one frame, in place. With `agent`, tell whether ball 0 met another, (N)."""
        return _advance(position, velocity, self.radius, self.arena, self.substeps, self.friction, self.fall, agent)


@kernel()
def _advance(
    positions: np.ndarray,
    velocities: np.ndarray,
    radius: float,
    arena: float,
    substeps: int,
    friction: float,
    fall: float,
    agent: bool,
) -> np.ndarray:
    dt, hit = 1 / substeps, np.zeros(len(positions), np.bool_)
    for n in range(len(positions)):
        x, v = positions[n], velocities[n]
        for _ in range(substeps):
            for i in range(len(x)):
                for axis in range(2):
                    x[i, axis] += dt * v[i, axis]
                    v[i, axis] += dt * (fall * axis - friction * v[i, axis])
                    ahead = x[i, axis] + dt * v[i, axis]
                    if not radius <= ahead <= arena - radius:
                        x[i, axis] = radius if ahead < radius else arena - radius
                        v[i, axis] = -v[i, axis]
            for i in range(len(x)):
                for j in range(i):
                    dx, dy = x[i, 0] - x[j, 0], x[i, 1] - x[j, 1]
                    ahead_x, ahead_y = dx + dt * (v[i, 0] - v[j, 0]), dy + dt * (v[i, 1] - v[j, 1])
                    if math.sqrt(ahead_x**2 + ahead_y**2) < 2 * radius:
                        _collide(v, i, j, dx, dy, agent and j == 0)
                        hit[n] |= j == 0
    return hit


@kernel()
def _collide(v: np.ndarray, i: int, j: int, dx: float, dy: float, with_agent: bool) -> None:
    """Collide elastically along the line of centres. The agent, j, counts as standing still, and then stays so."""
    if with_agent:
        v[j] = 0.0
    impulse = ((v[i, 0] - v[j, 0]) * dx + (v[i, 1] - v[j, 1]) * dy) / (dx * dx + dy * dy)
    if with_agent:
        impulse *= 2 * AGENT_MASS / (AGENT_MASS + 1)
    else:
        v[j, 0] += impulse * dx
        v[j, 1] += impulse * dy
    v[i, 0] -= impulse * dx
    v[i, 1] -= impulse * dy
