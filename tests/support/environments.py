"""Small Gymnasium environments with the habits of other people's, passed with `imports`."""

import random

import gymnasium
import numpy as np
from gymnasium import spaces


class Drift(gymnasium.Env):
    """A dot that continuous actions push, seen only by rendering. Its `reset` takes no seed."""

    metadata = {"render_modes": ["rgb_array"]}  # noqa: RUF012
    observation_space = spaces.Box(0, 48, (2,))

    def __init__(self, render_mode=None, fails=None, after=0, actions=None):
        self.render_mode, self.fails, self.after, self.steps = render_mode, fails, after, 0
        self.action_space = actions or spaces.Box(np.array([[-3.0, -1.0]]), np.array([[3.0, 2.0]]), dtype=np.float64)
        self.check("make")

    def check(self, method):
        if method == self.fails and self.steps >= self.after:
            raise KeyError("no such\nthing")

    def reset(self):
        self.check("reset")
        self.dot = 12 + 8 * np.array([np.random.rand() + self.np_random.random(), 2 * random.random()])
        return self.dot.copy(), {}

    def step(self, action):
        self.steps, self.action = self.steps + 1, action
        self.check("step")
        assert self.action_space.contains(action)
        self.dot = (self.dot + np.ravel(action) + np.random.normal(0, 0.1, 2)).clip(6, [42, 34])
        return self.dot.copy(), -abs(self.dot[0] - 24) / 24, False, False, {}

    def render(self):
        self.check("render")
        y, x = np.mgrid[:40, :48] + 0.5
        cover = (5 - np.hypot(x - self.dot[0], y - self.dot[1])).clip(0, 1)
        return (cover[..., None] * [250, 120, 30]).astype(np.uint8)


class Counter(gymnasium.Env):
    """Large frames that show the step's number, and ends at random. It draws into one buffer."""

    action_space = spaces.Discrete(2)
    observation_space = spaces.Box(0, 255, (200, 300, 3), np.uint8)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.frame = np.zeros((200, 300, 3), np.uint8)
        return self.frame, {}

    def step(self, action):
        self.frame += 1
        return self.frame, action + self.np_random.random(), self.np_random.random() < 0.15, False, {}


gymnasium.register("Drift-v0", Drift, max_episode_steps=30)
gymnasium.register("Counter-v0", Counter)
