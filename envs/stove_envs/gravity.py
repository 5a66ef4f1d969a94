"""Balls that attract each other, seen from their centre of mass."""

import math
from dataclasses import dataclass

import numpy as np

from stove_envs.balls import PATIENCE, BallScene, World, closest_distance, rejection_sample, scatter
from stove_envs.compiling import kernel

MASS = 4.0
ATTRACTION = 0.5  # the gravitational constant
BASIN = 0.001  # the pull towards the arena's centre
SPEED, SPEED_SPREAD = 0.55, 0.13  # the mean and the standard deviation of the starting speeds
CLOSEST = 1.8  # radii between two centres; a sequence in which balls come closer is rejected
SEQUENCES_AT_ONCE = 128  # that are simulated for rejection sampling
SOFTENING = 1e-5  # is added to the distance between two balls, so that their force stays finite


@dataclass(frozen=True, kw_only=True)
class Gravity(BallScene):
    """In the paper's gravity scene, balls of equal mass attract each other.

    Each component of a force is clipped to ±1, so it is not quite conservative. Positions are recentred after each
    substep, and velocities are not: they keep the drift of the centre of mass.
    """

    radius: float = 2.0
    arena: float = 30.0
    resolution: int = 50
    substeps: int = 50

    def start(self, count: int, rng: np.random.Generator) -> World:
        """Draw `count` starting states, in which the balls circle their centre of mass."""
        position = scatter(count, self.objects, 0.5 * self.arena, 0.95 * self.arena, self.arena / 3, rng)
        outward = position - position.mean(axis=1, keepdims=True)
        outward /= np.linalg.norm(outward, axis=-1, keepdims=True).clip(min=1e-12)
        tangent = outward[..., ::-1] * [1, -1] * rng.choice([-1, 1], (count, 1, 1))
        return World(position, tangent * rng.normal(SPEED, SPEED_SPREAD, position.shape))

    def step(self, world: World) -> World:
        """Give the state one frame later. `world` is left as it is."""
        position, velocity = world.position.T.copy(), world.velocity.T.copy()
        _advance(position, velocity, self.arena / 2, self.substeps)
        return World(position.T.copy(), velocity.T.copy())

    def trajectories(self, count: int, length: int, rng: np.random.Generator) -> World:
        """Simulate from random starts, and reject sequences in which balls overlap deeply or leave the arena."""

        def propose() -> np.ndarray:
            position, velocity = self.simulate(self.start(SEQUENCES_AT_ONCE, rng), length)
            overlaps = (closest_distance(position) < CLOSEST * self.radius).sum(axis=1)
            outside = ((position < 0) | (position > self.arena)).sum(axis=(1, 2, 3))
            return np.stack([position, velocity], axis=1)[(overlaps == 0) & (outside < 2 * self.objects)]

        failure = f"the balls overlap or leave the arena in nearly all sequences of {length} frames; make them shorter"
        accepted = rejection_sample(propose, count, PATIENCE, failure)
        return World(accepted[:, 0], accepted[:, 1])


@kernel(error_model="numpy")
def _advance(x: np.ndarray, v: np.ndarray, centre: float, substeps: int) -> None:
    """Move balls (2, O, N) on by one frame, in place. The innermost loops run over the sequences, as vectors."""
    dt, (_, objects, count) = 1 / substeps, x.shape
    mean, fx, fy = np.empty(count), np.empty(count), np.empty(count)
    for _ in range(substeps):
        for axis in range(2):
            for i in range(objects):
                for n in range(count):
                    x[axis, i, n] += dt * v[axis, i, n]
                    mean[n] = (mean[n] if i else 0.0) + x[axis, i, n] / objects
            for i in range(objects):
                for n in range(count):
                    x[axis, i, n] += centre - mean[n]
        for i in range(objects):
            for n in range(count):
                cx, cy = centre - x[0, i, n], centre - x[1, i, n]
                pull = BASIN / max(math.sqrt(cx * cx + cy * cy), 1e-12)
                fx[n], fy[n] = pull * cx**3, pull * cy**3
            for j in range(objects):
                for n in range(count if j != i else 0):
                    dx, dy = x[0, j, n] - x[0, i, n], x[1, j, n] - x[1, i, n]
                    pull = ATTRACTION * MASS**2 / (math.sqrt(dx * dx + dy * dy) + SOFTENING) ** 3
                    fx[n] += pull * dx
                    fy[n] += pull * dy
            for n in range(count):
                v[0, i, n] += dt / MASS * min(max(fx[n], -1.0), 1.0)
                v[1, i, n] += dt / MASS * min(max(fy[n], -1.0), 1.0)
