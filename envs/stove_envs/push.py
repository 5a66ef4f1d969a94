"""A task with a goal: a round pusher brings a T-shaped block to a pictured pose."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from stove_envs.polygons import PAPER, ROUND, painted, rectangle
from stove_envs.scene import Episodes
from stove_envs.tasks import random_episodes

if TYPE_CHECKING:
    import shapely

# Lengths are in pixels, and time is in steps.
SIDE = 96  # of the frame
WALL = 2  # by which the walls, which are not drawn, reach into the frame
RADIUS = 3.0  # of the pusher
PIECES = rectangle(24, 6) - 36j / 7, rectangle(6, 18) + 48j / 7  # of the block, about its centroid
CLEAR = 24  # from the frame's edges to where the block's centroid starts, and is to end
STIFFNESS, DAMPING = 0.8, 1.7  # of the spring that draws the pusher to the action
SUBSTEPS = 20
COVERED = 0.95  # the share of the goal's area that the block must cover
BLOCK, PUSHER = (110, 120, 140), (220, 80, 50)


@dataclass(frozen=True, kw_only=True)
class Push:
    """In this task, a round pusher brings a T-shaped block to a pictured pose.

    The block slides on a rough table, so it stops as soon as it is let go.
    """

    friction: float = 0.3  # between the pusher and the block

    def __post_init__(self) -> None:
        if self.friction < 0:
            raise ValueError(f"friction must be at least 0, not {self.friction}")

    @property
    def objects(self) -> int:
        """Count the block and the pusher."""
        return 2

    def environment(self) -> gymnasium.Env[Any, Any]:
        """Make a new environment of the task, with its limit on the steps."""
        return gymnasium.make("stove_envs/Push-v0", friction=self.friction, disable_env_checker=True)

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Record `count` episodes of up to `length` frames under random actions."""
        return random_episodes(self, count, length, rng)


class PushEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """This is the environment `stove_envs/Push-v0`. An action is the place that the pusher is drawn to, from −1 to 1.

    `goal_frame` shows the episode's goal. Covering 95% of that pose earns 1, and ends the episode.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    goal_frame: np.ndarray

    def __init__(self, render_mode: str | None = None, friction: float = 0.3) -> None:
        self.render_mode, self.friction = render_mode, friction
        self.action_space = gymnasium.spaces.Box(-1, 1, (2,), np.float32)
        self.observation_space = gymnasium.spaces.Box(0, 255, (SIDE, SIDE, 3), np.uint8)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Choose a random goal, and then a random start."""
        super().reset(seed=seed)
        self._build()
        self._scatter()
        self.goal_frame, self._goal = self.render(), self._outline()
        self._scatter()
        return self.render(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Move the pusher toward the action's place for one frame."""
        target, pusher = tuple((SIDE / 2 * (1 + np.clip(action, -1, 1))).tolist()), self._pusher
        for _ in range(SUBSTEPS):
            pusher.velocity += (STIFFNESS * (target - pusher.position) - DAMPING * pusher.velocity) / SUBSTEPS
            self._space.step(1 / SUBSTEPS)
        is_success = bool((self._outline() & self._goal).area >= COVERED * self._goal.area)
        return self.render(), float(is_success), is_success, False, {"is_success": is_success}

    def render(self) -> Any:
        """Draw the present state as a uint8 frame (H, W, 3)."""
        frame = np.full((1, SIDE, SIDE, 3), PAPER, np.uint8)
        seam = self._placed(rectangle(6, 6) - 3j)  # which hides the line between the two pieces
        for corners in (*map(self._placed, PIECES), seam):
            painted(frame, corners[None], BLOCK)
        painted(frame, complex(*self._pusher.position) + RADIUS * ROUND[None], PUSHER)
        return frame[0]

    def _build(self) -> None:
        import pymunk

        self._space = space = pymunk.Space()
        space.damping, space.collision_slop, space.collision_bias = 0, 0.01, 0.7**SUBSTEPS
        self._block, self._pusher = pymunk.Body(), pymunk.Body(body_type=pymunk.Body.KINEMATIC)
        pieces = [pymunk.Poly(self._block, [(own.real, own.imag) for own in piece.tolist()]) for piece in PIECES]
        for piece in pieces:
            piece.density, piece.friction = 1, 1
        tip = pymunk.Circle(self._pusher, RADIUS)
        tip.friction = self.friction
        box = [(own.real, own.imag) for own in (SIDE * (0.5 + 0.5j) + rectangle(SIDE + 16, SIDE + 16)).tolist()]
        walls = [pymunk.Segment(space.static_body, box[side - 1], box[side], 8 + WALL) for side in range(4)]
        space.add(self._block, self._pusher, tip, *pieces, *walls)

    def _scatter(self) -> None:
        """Draw a pose of the block, and a place of the pusher that is clear of it."""
        import shapely

        rng = self.np_random
        self._block.angle = rng.uniform(-np.pi, np.pi)
        self._block.position = self._pusher.position = tuple(rng.uniform(CLEAR, SIDE - CLEAR, 2))
        while self._outline().distance(shapely.Point(self._pusher.position)) < 2 * RADIUS:
            self._pusher.position = tuple(rng.uniform(2 * RADIUS, SIDE - 2 * RADIUS, 2))

    def _placed(self, corners: np.ndarray) -> np.ndarray:
        return complex(*self._block.position) + np.exp(1j * self._block.angle) * corners

    def _outline(self) -> "shapely.Polygon":
        import shapely

        pieces = [shapely.Polygon(np.column_stack([own.real, own.imag])) for own in map(self._placed, PIECES)]
        return shapely.union_all(pieces)
