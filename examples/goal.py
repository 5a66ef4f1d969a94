"""A task of your own: steer the red dot onto the green one, which ends the episode."""

from typing import Any

import gymnasium
import numpy as np

SIZE, RADIUS = 24, 2.0  # pixels
MOVES = 1.5 * np.array([[1, 0], [0, 1], [0, 0], [-1, 0], [0, -1]])


class Goal(gymnasium.Env):
    action_space = gymnasium.spaces.Discrete(len(MOVES))
    observation_space = gymnasium.spaces.Box(0, 255, (SIZE, SIZE, 3), np.uint8)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.dots = np.zeros((2, 2))
        while self.distance() < 4 * RADIUS:
            self.dots = self.np_random.uniform(RADIUS, SIZE - RADIUS, (2, 2))
        return self.frame(), {}

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict]:
        self.dots[0] = (self.dots[0] + MOVES[action]).clip(RADIUS, SIZE - RADIUS)
        arrived = self.distance() < 2.5 * RADIUS
        return self.frame(), 1.0 if arrived else -self.distance() / SIZE, arrived, False, {}

    def distance(self) -> float:
        return float(np.linalg.norm(self.dots[0] - self.dots[1]))

    def frame(self) -> np.ndarray:
        y, x = np.mgrid[:SIZE, :SIZE] + 0.5
        red, green = ((RADIUS + 0.5 - np.hypot(x - dot[0], y - dot[1])).clip(0, 1) for dot in self.dots)
        return (255 * np.stack([red, green, 0 * red], axis=-1)).astype(np.uint8)


gymnasium.register("Goal-v0", Goal)
