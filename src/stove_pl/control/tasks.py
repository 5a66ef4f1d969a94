"""The task that a config names, its goals, and how long its episodes last."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stove_envs import GymTask, Task
from stove_envs.tasks import Capabilities, Playthrough
from stove_pl.actions import ActionSpace
from stove_pl.config.schema import DataConfig
from stove_pl.data.readers import open_sources
from stove_pl.data.scenes import SCENES
from stove_pl.errors import StoveError

ENDLESS_STEPS = 1000  # of an episode that neither its environment nor the settings limit
TRIAL_EPISODES = 2  # of random play, which shows how long a task's episodes are
TRIAL_STEPS = 5000  # of each of those, at most
ROOM = 10  # an episode may last this many times as long as those, since a good player's need never end


def task_of(data: DataConfig) -> Task:
    scene = None if data.scene is None or data.path else SCENES.build(data.scene)
    if not isinstance(scene, Task):
        raise StoveError("there is no environment to act in; use a scene that has one, such as 'avoidance' or 'gym'")
    return scene


def capabilities(task: Task) -> Capabilities:
    return getattr(task, "capabilities", Capabilities())


def frame_shape(environment: Any) -> tuple[int, ...]:
    """Give the height, width and channels of an environment's frames."""
    return (*environment.observation_space.shape, 1)[:3]


class Goals(NamedTuple):
    """These are the frames that say what the episodes of a task should end in."""

    given: np.ndarray | None  # the user's own, which holds for every episode
    example: np.ndarray | None  # that one, or else the one of the task's first episode

    @property
    def exist(self) -> bool:
        return self.example is not None


def find_goals(task: Task, path: str | Path | None) -> Goals:
    """Look for goals in the image at `path`, and in a trial episode."""
    with task.environment() as environment:
        environment.reset(seed=0)
        given = None if path is None else _read_goal(path, frame_shape(environment))
        example = goal_of(environment, given)
    return Goals(given, example)


def goal_of(environment: Any, given: np.ndarray | None) -> np.ndarray | None:
    """Give the goal of an environment's episode: the given frame, or else the environment's own, if it has one."""
    return getattr(environment.unwrapped, "goal_frame", None) if given is None else given


def _read_goal(path: str | Path, shape: tuple[int, ...]) -> np.ndarray:
    """Read the image of a goal, which must be like the environment's frames."""
    image = next(open_sources(Path(path).expanduser())[0].frames())
    if image.shape[:2] != shape[:2] or image.shape[2] > shape[2]:
        raise StoveError(
            f"the goal {path} has the shape {image.shape}, and the task's frames {shape}; save one of those"
        )
    return np.broadcast_to(image, shape).copy()


def episode_steps(task: Task, data: DataConfig) -> int:
    """Give the environment's own limit, or else room for whole episodes. Endless ones are as long as the clips."""
    with task.environment() as environment:
        if environment.spec is not None and environment.spec.max_episode_steps:
            return environment.spec.max_episode_steps
    if isinstance(task, GymTask) and (longest := _longest_random_episode(task)):
        return max(ROOM * longest, ENDLESS_STEPS)
    if "length" in data.model_fields_set:
        return data.length - 1
    return capabilities(task).steps or ENDLESS_STEPS


def _longest_random_episode(task: Task) -> int:
    """Give the length in steps of the longest trial episode, or 0 if none ends."""
    rng, environments = np.random.default_rng(0), [task.environment() for _ in range(TRIAL_EPISODES)]
    space, played = ActionSpace.of(environments[0].action_space), Playthrough(environments, TRIAL_STEPS, rng)
    for _ in played.steps(lambda frames, actions, playing: space.sample((len(playing),), rng)):
        pass
    return int((played.lengths - 1)[~played.going].max(initial=0))
