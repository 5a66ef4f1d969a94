"""The state of `stove play`: a real episode, and the model's imagination of it under the same actions."""

from collections import deque
from typing import Any

import numpy as np
import torch

from stove_envs import Task
from stove_pl.config.schema import GIVEN
from stove_pl.control.agent import Agent

Action = Any  # an integer, or the float32 numbers (D) of a continuous one
WATCHED = 4  # frames of each episode that the model sees before it is left to itself


class Game:
    """A game steps the task and the model side by side. The model sees no frame until it is resynchronised."""

    def __init__(self, agent: Agent, task: Task, seed: int) -> None:
        self.agent, self.environment = agent, task.environment()
        self.space = agent.simulator.space
        self.frames: deque[np.ndarray] = deque(maxlen=GIVEN)
        self.actions: deque[Action] = deque(maxlen=GIVEN - 1)
        self.steps, self.total = 0, 0.0
        self.reward = self.predicted_reward = 0.0
        self.restart(seed)

    def restart(self, seed: int | None = None) -> None:
        self.frames.clear()
        self.actions.clear()
        self.frames.append(self.environment.reset(seed=seed)[0])
        self.resynchronise()

    def resynchronise(self) -> None:
        """Let the model look at the real frames again."""
        self.state, self.imagined_steps = self.agent.infer(*self._history()), 0

    def planned_action(self) -> Action:
        return self.agent.act(*self._history())[0]

    @torch.no_grad()
    def step(self, action: Action) -> None:
        action = np.array(action, np.float32) if self.space.continuous else int(action)
        model, chosen = self.agent.model, self.space.as_tensor(np.array([action]))
        (following,) = model.unroll(self.state, 1, chosen.unsqueeze(1))
        self.predicted_reward = float(self.agent.simulator.head.expect(self.state, chosen, following)[0])
        self.state, self.imagined_steps = following, self.imagined_steps + 1

        frame, reward, ended, cut, _ = self.environment.step(action)
        self.frames.append(frame)
        self.actions.append(action)
        self.steps, self.reward, self.total = self.steps + 1, float(reward), self.total + float(reward)
        if ended or cut:
            self.restart()
        elif len(self.frames) <= WATCHED:
            self.resynchronise()

    def views(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the real and the imagined frame, uint8 (H, W, C)."""
        imagined = self.agent.model.render(self.state)[0].detach()
        return np.atleast_3d(self.frames[-1]), (255 * imagined.nan_to_num()).round().byte().numpy()

    def _history(self) -> tuple[np.ndarray, np.ndarray]:
        actions = np.array(self.actions, np.float32 if self.space.continuous else int)
        return np.array([self.frames]), actions.reshape(1, len(self.actions), *self.space.shape)
