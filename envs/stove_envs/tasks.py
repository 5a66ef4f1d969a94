"""Scenes in which an agent acts, as Gymnasium environments, and the recording of episodes in them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import gymnasium
import numpy as np
from gymnasium import spaces

from stove_envs.scene import Episodes, Scene
from stove_envs.true_states import true_state

HISTORY = 8  # frames that a policy is shown
SWITCHING = (0.2, 0.3)  # the range of the chance, drawn per episode, that the exploring policy changes its action
RENDERED_AT_ONCE = 50  # environments, since each keeps a canvas of some megabytes

# From the last frames (B, T, H, W[, C]), the actions between them (B, T-1[, D]), and which episodes (B) still go on.
Policy = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@runtime_checkable
class Task(Scene, Protocol):
    """A task is a scene with an environment. Its infos may hold true states, as `true_states.py` describes."""

    def environment(self) -> gymnasium.Env[Any, Any]:
        """Make a new environment with pixel observations.

        Its actions are `Discrete` from 0, or a flat and bounded float32 `Box`.
        """


class Capabilities(NamedTuple):
    """They say what a task offers beside its environment. One that offers any has these as its `capabilities`."""

    steps: int | None = None  # of an episode that its environment does not limit
    directions: tuple[tuple[int, int], ...] = ()  # the (x, y) of each action, for the arrow keys
    simulates: bool = False  # whether `act(world, actions)` steps true states, so that a planner can search in it
    counts_collisions: bool = False  # whether each reward of -1 is one
    with_states: Callable[[], gymnasium.Env[Any, Any]] | None = None  # makes an environment that shows true states


class Playthrough:
    """It plays one episode of at most `steps` steps in each environment, side by side, from seeds drawn from `rng`.

    It keeps all actions and rewards, but only the frames that a policy is shown.
    """

    def __init__(self, environments: Sequence[gymnasium.Env[Any, Any]], steps: int, rng: np.random.Generator) -> None:
        count, space = len(environments), environments[0].action_space
        starts = [environment.reset(seed=int(rng.integers(2**31))) for environment in environments]
        self.environments, self.now = environments, 0
        self.infos = [info for _, info in starts]
        self._recent = np.repeat([[frame] for frame, _ in starts], HISTORY, axis=1)  # frame t is at t % HISTORY
        self._continuous = isinstance(space, spaces.Box)
        self.actions = np.zeros((count, steps, *(space.shape or ())), np.float32 if self._continuous else int)
        self.rewards = np.zeros((count, steps), np.float32)
        self.lengths, self.ended = np.ones(count, int), np.zeros(count, bool)
        self.going = np.ones(count, bool)  # whether its environment has neither ended an episode nor cut it

    @property
    def frames(self) -> np.ndarray:
        """Give the newest frame (N, H, W[, C]) of the episodes that took the last step."""
        return self._recent[:, self.now % HISTORY]

    def steps(self, policy: Policy) -> Iterator[np.ndarray]:
        """Play to the end, and close the environments. After each step, give the episodes that took it."""
        going = self.going
        while self.now < self.rewards.shape[1] and going.any():
            now, playing = self.now, going.nonzero()[0]
            shown = np.arange(max(0, now + 1 - HISTORY), now + 1)
            rows = playing[:, None]
            chosen = policy(self._recent[rows, shown % HISTORY], self.actions[rows, shown[:-1]], playing)
            self.actions[playing, now] = chosen
            self.now += 1
            for n in playing.tolist():
                action = self.actions[n, now].copy() if self._continuous else int(self.actions[n, now])
                frame, reward, ended, cut, self.infos[n] = self.environments[n].step(action)
                self.frames[n], self.rewards[n, now], self.ended[n] = frame, reward, ended
                going[n] = not (ended or cut)
            self.lengths[playing] += 1
            yield playing
        for environment in self.environments:
            environment.close()


def record(
    environments: Sequence[gymnasium.Env[Any, Any]], policy: Policy, length: int, rng: np.random.Generator
) -> Episodes:
    """Play one episode of at most `length` frames in each environment, from seeds drawn from `rng`, and close them."""
    played = Playthrough(environments, length - 1, rng)
    frames = np.repeat(played.frames[:, None], length, axis=1)
    first = true_state(played.infos[0])
    starts = [true_state(info, first) for info in played.infos]
    states = {name: np.repeat([[start[name]] for start in starts], length, axis=1) for name in first}
    for playing in played.steps(policy):
        frames[playing, played.now] = played.frames[playing]
        for n in playing:
            for name, values in true_state(played.infos[n], first).items():
                states[name][n, played.now] = values
    return Episodes(
        frames, **states, actions=played.actions, rewards=played.rewards, lengths=played.lengths, ended=played.ended
    )


def random_episodes(task: Task, count: int, length: int, rng: np.random.Generator) -> Episodes:
    """Record episodes with the paper's exploration: hold each action, and now and then switch to another."""
    environments = [task.environment() for _ in range(count)]
    space: Any = environments[0].action_space
    switching = rng.uniform(*SWITCHING, count)

    def hold_choice(frames: np.ndarray, actions: np.ndarray, playing: np.ndarray) -> np.ndarray:
        choices = int(space.n)
        if actions.shape[1] == 0:
            return rng.integers(choices, size=len(playing))
        shift = rng.integers(1, max(choices, 2), size=len(playing)) * (rng.random(len(playing)) < switching[playing])
        return (actions[:, -1] + shift) % choices

    def hold_numbers(frames: np.ndarray, actions: np.ndarray, playing: np.ndarray) -> np.ndarray:
        drawn = rng.uniform(space.low, space.high, (len(playing), *space.shape))
        if actions.shape[1] == 0:
            return drawn
        switches = rng.random(len(playing)) < switching[playing]
        return np.where(switches[:, None], drawn, actions[:, -1])

    return record(environments, hold_numbers if isinstance(space, spaces.Box) else hold_choice, length, rng)
