"""Scenes in which an agent acts, as Gymnasium environments, and the recording of episodes in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import gymnasium
import numpy as np
from gymnasium import spaces

from stove_envs.scene import Episodes, Scene

HISTORY = 8  # frames that a policy is shown
SWITCHING = (0.2, 0.3)  # the range of the chance, drawn per episode, that the exploring policy changes its action

# From the last frames (B, T, H, W[, C]), the actions between them (B, T-1), and which episodes (B) still go on.
Policy = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@runtime_checkable
class Task(Scene, Protocol):
    """An info's `positions` and `velocities`, each (O, 2), serve metrics and the supervised baseline."""

    def environment(self) -> gymnasium.Env[Any, Any]:
        """A new environment with pixel observations and discrete actions. Its infos may hold true states."""


@dataclass(frozen=True, kw_only=True)
class GymTask:
    """Any registered Gymnasium environment that shows `objects` objects to a fixed camera."""

    id: str
    objects: int
    options: dict[str, Any] = field(default_factory=dict)  # for `gymnasium.make`

    def __post_init__(self) -> None:
        if ":" in self.id:  # Gymnasium would import the module, and a checkpoint must not make us import anything
            module, _, name = self.id.partition(":")
            raise ValueError(f"give the id '{name}' alone, and its module with --imports={module}")
        if self.objects < 1:
            raise ValueError(f"objects must be greater than 0, not {self.objects}")
        with self.environment() as environment:
            actions, frames = environment.action_space, environment.observation_space
        if not isinstance(actions, spaces.Discrete) or actions.start != 0:
            raise ValueError(
                f"the actions of {self.id} are {type(actions).__name__}, but planning needs Discrete ones from 0; "
                "map a few of them to numbers with a gymnasium.ActionWrapper"
            )
        if frames.dtype != np.uint8 or len(frames.shape or ()) < 2 or (frames.shape or ())[2:] not in ((), (1,), (3,)):
            raise ValueError(
                f"the observations of {self.id} are not uint8 images (H, W) or (H, W, 3); "
                "wrap it in gymnasium.wrappers.AddRenderObservation"
            )

    def environment(self) -> gymnasium.Env[Any, Any]:
        try:
            return gymnasium.make(self.id, disable_env_checker=True, **self.options)
        except (gymnasium.error.Error, TypeError) as error:
            raise ValueError(f"{str(error).rstrip('.')}; pass the module that registers it with --imports") from error

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        return random_episodes(self, count, length, rng)


def action_count(environment: gymnasium.Env[Any, Any]) -> int:
    assert isinstance(environment.action_space, spaces.Discrete)
    return int(environment.action_space.n)


def record(
    environments: Sequence[gymnasium.Env[Any, Any]], policy: Policy, length: int, rng: np.random.Generator
) -> Episodes:
    """Play one episode of at most `length` frames in each environment, from seeds drawn from `rng`, and close them."""
    count = len(environments)
    starts = [environment.reset(seed=int(rng.integers(2**31))) for environment in environments]
    frames = np.repeat([[frame] for frame, _ in starts], length, axis=1)
    known = [name for name in ("positions", "velocities") if name in starts[0][1]]
    states = {name: np.repeat([[info[name]] for _, info in starts], length, axis=1) for name in known}
    actions, rewards = np.zeros((count, length - 1), int), np.zeros((count, length - 1), np.float32)
    lengths, ended, going = np.ones(count, int), np.zeros(count, bool), np.ones(count, bool)
    for now in range(length - 1):
        if len(playing := going.nonzero()[0]) == 0:
            break
        first = max(0, now + 1 - HISTORY)
        actions[playing, now] = policy(frames[playing, first : now + 1], actions[playing, first:now], playing)
        for n in playing.tolist():
            frames[n, now + 1], rewards[n, now], ended[n], cut, info = environments[n].step(int(actions[n, now]))
            going[n] = not (ended[n] or cut)
            for name in known:
                states[name][n, now + 1] = info[name]
        lengths[playing] += 1
    for environment in environments:
        environment.close()
    return Episodes(frames, **states, actions=actions, rewards=rewards, lengths=lengths, ended=ended)


def random_episodes(task: Task, count: int, length: int, rng: np.random.Generator) -> Episodes:
    """The paper's exploration: hold each action, and now and then switch to another."""
    environments = [task.environment() for _ in range(count)]
    choices, switching = action_count(environments[0]), rng.uniform(*SWITCHING, count)

    def hold(frames: np.ndarray, actions: np.ndarray, playing: np.ndarray) -> np.ndarray:
        if actions.shape[1] == 0:
            return rng.integers(choices, size=len(playing))
        shift = rng.integers(1, max(choices, 2), size=len(playing)) * (rng.random(len(playing)) < switching[playing])
        return (actions[:, -1] + shift) % choices

    return record(environments, hold, length, rng)
