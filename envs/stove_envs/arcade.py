"""A small arcade game: move a paddle to catch the green boxes that fall, and to dodge the red ones."""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from stove_envs.scene import Episodes
from stove_envs.tasks import random_episodes

# Lengths are in pixels, and speeds in pixels a frame.
SIDE = 48
PADDLE_WIDTH, PADDLE_HEIGHT = 10, 3
PADDLE_TOP = 43
MOVES = (0, -3, 3)  # of the paddle under each action: rest, left, right
BOX = 4  # a box's side
LANE = 6  # the width of the lane that a box has to itself
SPEEDS = (1, 2)
DROPPING = 0.1  # the chance, in each frame, that a box enters an empty lane
LOWEST_START = 30  # of a box's top, which leaves time to get out of its way
BACKGROUND, PADDLE, GREEN, RED = (16, 20, 40), (230, 230, 240), (60, 210, 90), (230, 60, 50)


@dataclass(frozen=True, kw_only=True)
class Arcade:
    """This task is a game in which a paddle moves under falling boxes.

    A green box that touches the paddle vanishes and gives 1. A red one costs 1 and ends the episode.
    """

    @property
    def objects(self) -> None:
        """Give None, since the number of objects varies."""

    def environment(self) -> "ArcadeEnv":
        """Make a new environment of the game."""
        return ArcadeEnv()

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Record `count` episodes of up to `length` frames under random actions."""
        return random_episodes(self, count, length, rng)


@dataclass
class FallingBox:
    left: int
    top: int
    speed: int
    green: bool


class ArcadeEnv(gymnasium.Env[np.ndarray, Any]):
    """This is the environment `stove_envs/Arcade-v0`, which shows RGB frames. Its actions are rest, left and right."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    paddle: int  # its left edge
    boxes: list[FallingBox]

    def __init__(self, render_mode: str | None = None) -> None:
        self.render_mode = render_mode
        self.action_space = gymnasium.spaces.Discrete(len(MOVES))
        self.observation_space = gymnasium.spaces.Box(0, 255, (SIDE, SIDE, 3), np.uint8)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode, with some boxes already on their way."""
        super().reset(seed=seed)
        self.paddle = int(self.np_random.integers(SIDE - PADDLE_WIDTH + 1))
        self.boxes = []
        while all(box.top + box.speed <= LOWEST_START for box in self.boxes):
            self._fall()
        return self.render(), {}

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Move the paddle, and let the boxes fall for one frame."""
        if action not in range(len(MOVES)):
            raise ValueError(f"an action is a whole number from 0 to {len(MOVES) - 1}, not {action}")
        self.paddle = min(max(self.paddle + MOVES[int(action)], 0), SIDE - PADDLE_WIDTH)
        self._fall()
        touching = [box for box in self.boxes if self._touches(box)]
        caught = [box for box in touching if box.green]
        hit = len(caught) < len(touching)
        self.boxes = [box for box in self.boxes if box not in caught]
        return self.render(), -1.0 if hit else float(len(caught)), hit, False, {}

    def render(self) -> Any:
        """Draw the present state as a uint8 frame (H, W, 3)."""
        frame = np.full((SIDE, SIDE, 3), BACKGROUND, np.uint8)
        frame[PADDLE_TOP : PADDLE_TOP + PADDLE_HEIGHT, self.paddle : self.paddle + PADDLE_WIDTH] = PADDLE
        for box in self.boxes:
            frame[max(box.top, 0) : box.top + BOX, box.left : box.left + BOX] = GREEN if box.green else RED
        return frame

    def _fall(self) -> None:
        """Let new boxes start just above the frame, move all of them, and forget those that have left it."""
        rng, taken = self.np_random, {box.left // LANE for box in self.boxes}
        for lane in range(SIDE // LANE):
            if lane not in taken and rng.random() < DROPPING:
                left = lane * LANE + int(rng.integers(LANE - BOX))
                self.boxes.append(FallingBox(left, -BOX, int(rng.choice(SPEEDS)), green=rng.random() < 0.5))
        for box in self.boxes:
            box.top += box.speed
        self.boxes = [box for box in self.boxes if box.top < SIDE]

    def _touches(self, box: FallingBox) -> bool:
        across = self.paddle - BOX < box.left < self.paddle + PADDLE_WIDTH
        down = PADDLE_TOP - BOX < box.top < PADDLE_TOP + PADDLE_HEIGHT
        return across and down
