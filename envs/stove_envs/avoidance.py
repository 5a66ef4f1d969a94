"""The paper's control task: steer the red ball so that it meets no other."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import gymnasium
import numpy as np

from stove_envs import true_states
from stove_envs.balls import World
from stove_envs.billiards import Billiards
from stove_envs.scene import Episodes
from stove_envs.tasks import Capabilities, random_episodes

DIRECTIONS = ((0, 0), (1, 0), (0, 1), (1, 1), (-1, 0), (0, -1), (-1, -1), (-1, 1), (1, -1))  # (x, y) of each action
AGENT_SPEED = 0.6  # in world units per frame
VELOCITIES = AGENT_SPEED * np.array(DIRECTIONS) / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True).clip(min=1)
PALETTE = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1]], float)
EPISODE_STEPS = 100


@dataclass(frozen=True, kw_only=True)
class Avoidance(Billiards):
    """This task is billiards in which each of nine actions sets the velocity of ball 0, the red one.

    A frame in which that ball collides has the reward -1.
    """

    radius: float = 1.0
    substeps: int = 50

    @property
    def colours(self) -> np.ndarray:
        """Give each ball's colour (O, 3). Only the agent is red."""
        others = np.arange(self.objects - 1) % (len(PALETTE) - 1)
        return PALETTE[[0, *(1 + others)]]

    @property
    def capabilities(self) -> Capabilities:
        """Tell what the task offers to planners, beside its environment."""
        with_states = partial(AvoidanceEnv, "state", self)
        return Capabilities(EPISODE_STEPS, DIRECTIONS, simulates=True, counts_collisions=True, with_states=with_states)

    def act(self, world: World, action: np.ndarray) -> tuple[World, np.ndarray]:
        """Give the states (N, O, 2) one frame later, and the rewards (N). `world` is left as it is."""
        position, velocity = world.position.copy(), world.velocity.copy()
        velocity[:, 0] = VELOCITIES[action]
        hit = self._advance(position, velocity, agent=True)
        return World(position, velocity), np.where(hit, -1.0, 0.0)

    def step(self, world: World) -> World:
        """Give the state after a frame in which the agent rests."""
        return self.act(world, np.zeros(len(world.position), int))[0]

    def environment(self) -> "AvoidanceEnv":
        """Make a new environment of this scene, with pixel observations."""
        return AvoidanceEnv(scene=self)

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Record `count` episodes of `length` frames under random actions."""
        return random_episodes(self, count, length, rng)


class AvoidanceEnv(gymnasium.Env[np.ndarray, Any]):
    """This is the environment `stove_envs/Avoidance-v0`, which plays `scene`.

    It shows RGB frames, or with `observation="state"` each ball's x, y, vx and vy in the frame's coordinates.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    world: World  # a batch of one

    def __init__(
        self,
        observation: Literal["pixels", "state"] = "pixels",
        scene: Avoidance | None = None,
        render_mode: str | None = None,
    ) -> None:
        if observation not in ("pixels", "state"):
            raise ValueError(f"observation must be 'pixels' or 'state', not {observation!r}")
        self.scene = scene or Avoidance()
        self.pixels = observation == "pixels"
        self.render_mode = render_mode
        self.action_space = gymnasium.spaces.Discrete(len(DIRECTIONS))
        frame = gymnasium.spaces.Box(0, 255, (self.scene.resolution, self.scene.resolution, 3), np.uint8)
        self.observation_space = frame if self.pixels else gymnasium.spaces.Box(-1, 1, (4 * self.scene.objects,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode from a random state."""
        super().reset(seed=seed)
        self.world = self.scene.step(self.scene.start(1, self.np_random))
        return self._observe()

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Move on by one frame, with the agent going in the action's direction."""
        if action not in range(len(DIRECTIONS)):
            raise ValueError(f"an action is a whole number from 0 to {len(DIRECTIONS) - 1}, not {action}")
        self.world, reward = self.scene.act(self.world, np.array([action], int))
        observation, info = self._observe()
        return observation, float(reward[0]), False, False, info

    def render(self) -> Any:
        """Draw the present state as a uint8 frame (H, W, 3)."""
        return self.scene.draw(self.world.position[0])

    def _observe(self) -> tuple[np.ndarray, dict[str, Any]]:
        position, velocity = self.scene.in_frame(self.world)
        state = np.concatenate([position, velocity], axis=-1).ravel()
        info = {true_states.KEY: {"positions": position[0], "velocities": velocity[0]}}
        return self.render() if self.pixels else state, info
