"""The task that a config names, and how long its episodes last."""

from stove_envs import Avoidance, Task
from stove_pl.config.schema import DataConfig
from stove_pl.data.scenes import SCENES
from stove_pl.errors import StoveError

STEPS = 100  # of an episode of the avoidance task
ENDLESS_STEPS = 1000  # of an episode that neither its environment nor the settings limit


def task_of(data: DataConfig) -> Task:
    scene = None if data.scene is None or data.path else SCENES.build(data.scene)
    if not isinstance(scene, Task):
        raise StoveError("there is no environment to act in; use a scene that has one, such as 'avoidance' or 'gym'")
    return scene


def episode_steps(task: Task, data: DataConfig) -> int:
    """The environment's own limit, or else the length of the clips if the settings state one."""
    with task.environment() as environment:
        if environment.spec is not None and environment.spec.max_episode_steps:
            return environment.spec.max_episode_steps
    if "length" in data.model_fields_set:
        return data.length - 1
    return STEPS if isinstance(task, Avoidance) else ENDLESS_STEPS
