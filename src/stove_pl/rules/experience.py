"""An online agent's replay buffer: each frame's regions, and its actions, rewards and episode ends."""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import torch

from stove_pl.perception.regions.kernels import WIDTH
from stove_pl.rules.dynamics import remembering
from stove_pl.rules.kernels.features import REMEMBERED
from stove_pl.rules.learning.steps import Steps
from stove_pl.state import State

NO_REGIONS = np.zeros((0, WIDTH), np.float32)


@dataclass
class Experience:
    """It holds all episodes in a row. Its length is the number of steps."""

    regions: list[np.ndarray] = field(default_factory=list)  # of each frame, with empty ones between episodes
    starts: list[int] = field(default_factory=list)  # for each step: the frame that it starts from
    actions: list[np.ndarray] = field(default_factory=list)
    rewards: list[float] = field(default_factory=list)
    ended: list[bool] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.starts)

    def begin(self, regions: np.ndarray) -> None:
        """Start an episode, so far from the last that no state remembers it."""
        self.regions += [*[NO_REGIONS] * REMEMBERED, regions]

    def add(self, action: np.ndarray, reward: float, ended: bool, regions: np.ndarray) -> None:
        self.starts.append(len(self.regions) - 1)
        self.regions.append(regions)
        self.actions.append(action)
        self.rewards.append(reward)
        self.ended.append(ended)

    def latest(self, model: Any) -> State:
        """Give the state (1, O, ...) in the last frame."""
        return self._states(model, len(self.regions) - REMEMBERED - 1)[:, -1]

    def _states(self, model: Any, first: int) -> State:
        """Give the states (1, T, O, ...) from the frame `first` on."""
        space, since = model.spec.action_space, bisect_left(self.starts, first)
        encoded = torch.zeros(1, len(self.regions) - first - 1, space.width)
        if since < len(self):
            actions = space.as_tensor(np.array(self.actions[since:]))
            encoded[0, np.array(self.starts[since:]) - first] = space.encode(actions)
        return remembering(model.tracker.linked(self.regions[first:], reuse=True), encoded)

    def steps(self, model: Any) -> Steps:
        """Give all steps, as examples for the trees."""
        states, starts = self._states(model, 0)[0], np.array(self.starts)
        actions = model.spec.action_space.as_tensor(np.array(self.actions))
        objects, recent = model.dynamics.games(states[starts], actions)
        following, _ = model.dynamics.games(states[starts + 1], None)
        return Steps(objects, following, recent, np.array(self.rewards), np.array(self.ended), self._is_last())

    def by_frame(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Give the action, reward and end that led to each frame, and whether it is an episode's first."""
        is_first = np.diff(self.starts, prepend=-2) != 1
        steps = np.repeat(np.arange(len(self)), 1 + is_first)
        opens = np.diff(steps, append=-1) == 0
        return np.array(self.actions)[steps], np.array(self.rewards)[steps], np.array(self.ended)[steps] & ~opens, opens

    def episode_totals(self, since: int, longest: int) -> np.ndarray:
        """Sum the rewards of each episode that has finished after step `since`, or else of the one under way.

        One that goes on for more than `longest` steps counts as several.
        """
        totals, start = [], 0
        for now, last in enumerate(self._is_last(), 1):
            if now - start == longest or (last and (now < len(self) or self.ended[-1])):
                if now > since:
                    totals.append(sum(self.rewards[start:now]))
                start = now
        return np.array(totals or [sum(self.rewards[start:])])

    def _is_last(self) -> np.ndarray:
        return np.diff(self.starts, append=0) != 1

    def content(self) -> dict[str, torch.Tensor]:
        lists = vars(self) | {"regions": np.concatenate(self.regions), "counts": list(map(len, self.regions))}
        return {name: torch.from_numpy(np.array(values)) for name, values in lists.items()}

    @classmethod
    def restored(cls, content: dict[str, torch.Tensor]) -> Self:
        regions = np.split(content["regions"].numpy(), content["counts"].cumsum(0)[:-1].tolist())
        starts, rewards, ended = (content[name].tolist() for name in ("starts", "rewards", "ended"))
        return cls(regions, starts, list(content["actions"].numpy()), rewards, ended)
