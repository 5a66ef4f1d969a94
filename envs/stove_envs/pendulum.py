"""A ball that swings on a rod."""

from dataclasses import dataclass

import numpy as np

from stove_envs.balls import BallScene, World


@dataclass(frozen=True, kw_only=True)
class Pendulum(BallScene):
    """In this scene, one ball swings about the arena's centre on a rod, which is not drawn.

    It follows angle'' = -(fall / length) sin(angle) - friction angle'.
    """

    objects: int = 1
    radius: float = 0.8
    resolution: int = 48
    substeps: int = 2
    length: float = 3.5
    fall: float = 0.04  # the downward acceleration, per frame²
    friction: float = 0.005  # the share of its velocity that the ball loses per frame
    widest: float = 2.4  # the largest angle at the start, in radians

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.objects != 1:
            raise ValueError(f"a pendulum has 1 ball, not {self.objects}")
        if not 0 < self.length <= (room := self.arena / 2 - self.radius):
            raise ValueError(f"length must be above 0 and at most {room:g}, to stay in view, not {self.length}")
        if not 0 <= self.friction < 1:
            raise ValueError(f"friction must be from 0 to below 1, not {self.friction}")

    def start(self, count: int, rng: np.random.Generator) -> World:
        """Draw `count` starting states, at rest on either side."""
        angle = self.widest * rng.uniform(0.3, 1, (count, 1)) * rng.choice([-1, 1], (count, 1))
        return self._world(angle, np.zeros_like(angle))

    def step(self, world: World) -> World:
        """Give the state one frame later, by the classical Runge-Kutta scheme."""
        x, y = np.moveaxis(world.position - self.arena / 2, -1, 0)
        u, v = np.moveaxis(world.velocity, -1, 0)
        state = np.stack([np.arctan2(x, y), (y * u - x * v) / self.length**2])
        dt = 1 / self.substeps
        for _ in range(self.substeps):
            first = self._rate(state)
            second = self._rate(state + dt / 2 * first)
            third = self._rate(state + dt / 2 * second)
            state = state + dt / 6 * (first + 2 * second + 2 * third + self._rate(state + dt * third))
        return self._world(*state)

    def _rate(self, state: np.ndarray) -> np.ndarray:
        angle, spin = state
        return np.stack([spin, -self.fall / self.length * np.sin(angle) - self.friction * spin])

    def _world(self, angle: np.ndarray, spin: np.ndarray) -> World:
        outward = self.length * np.stack([np.sin(angle), np.cos(angle)], axis=-1)
        return World(self.arena / 2 + outward, spin[..., None] * outward[..., ::-1] * [1, -1])
