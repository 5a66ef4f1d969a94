"""The common ground of scenes made of balls in a square arena."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stove_envs.drawing import draw_balls
from stove_envs.scene import Episodes

CROWDED = 9.0  # pairs that overlap, on average, among balls that are placed at random
PROPOSALS_AT_ONCE = 4096  # starting layouts that are drawn together, at most
PATIENCE = 20  # rounds of proposals in a row that may all be rejected


class World(NamedTuple):
    """A world is the state of a batch of arenas, in world units: from 0 to the arena's width, and per frame."""

    position: np.ndarray  # (..., O, 2) float64
    velocity: np.ndarray  # (..., O, 2) float64


@dataclass(frozen=True, kw_only=True)
class BallScene(ABC):
    """This is the base of scenes with equal balls. A subclass says how they `start`, and how they move in a `step`.

    `radius` and the width of the `arena` are in world units. A frame has `resolution` pixels a side, and is simulated
    in `substeps` steps.
    """

    objects: int = 3
    radius: float = 1.0
    arena: float = 10.0
    resolution: int = 32
    substeps: int = 10

    def __post_init__(self) -> None:
        for name in ("objects", "radius", "arena", "resolution", "substeps"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be greater than 0, not {getattr(self, name)}")
        if 2 * self.radius >= self.arena:
            raise ValueError(f"radius must be less than half the arena's width of {self.arena}, not {self.radius}")

    @abstractmethod
    def start(self, count: int, rng: np.random.Generator) -> World:
        """Draw `count` starting states."""

    @abstractmethod
    def step(self, world: World) -> World:
        """Give the state one frame later. `world` is left as it is."""

    @property
    def colours(self) -> np.ndarray:
        """Give each ball's grey (O, 1) or colour (O, 3), from 0 to 1."""
        return np.ones((self.objects, 1))

    def draw(self, position: np.ndarray) -> np.ndarray:
        """Draw positions (..., O, 2) into uint8 frames (..., H, W), or (..., H, W, 3) if the balls have colours."""
        pixels = self.resolution / self.arena
        centres = position.reshape(-1, self.objects, 2) * pixels
        colours = np.asarray(self.colours, float)
        if colours.shape not in ((self.objects, 1), (self.objects, 3)):
            raise ValueError(
                f"colours must have one grey or RGB row for each of {self.objects} balls, not {colours.shape}"
            )
        frames = draw_balls(centres, self.radius * pixels, colours, self.resolution)
        frames = frames.reshape(*position.shape[:-2], *frames.shape[1:])
        return frames[..., 0] if frames.shape[-1] == 1 else frames

    def in_frame(self, world: World) -> tuple[np.ndarray, np.ndarray]:
        """Give positions and velocities in the frame's coordinates, which run from -1 to 1."""
        scale = 2 / self.arena
        return (world.position * scale - 1).astype(np.float32), (world.velocity * scale).astype(np.float32)

    def simulate(self, world: World, length: int) -> World:
        """Give the `length` states that follow `world`, as (N, T, O, 2)."""
        states = [world := self.step(world) for _ in range(length)]
        return World(*(np.stack(field, axis=1) for field in zip(*states, strict=True)))

    def trajectories(self, count: int, length: int, rng: np.random.Generator) -> World:
        """Simulate from random starts."""
        return self.simulate(self.start(count, rng), length)

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Simulate from random starts and draw the frames."""
        world = self.trajectories(count, length, rng)
        return Episodes(self.draw(world.position), *self.in_frame(world))


def closest_distance(position: np.ndarray) -> np.ndarray:
    """Give the smallest distance between two of the balls (..., O, 2), which is infinite for a single ball."""
    first, second = np.triu_indices(position.shape[-2], 1)
    return np.linalg.norm(position[..., first, :] - position[..., second, :], axis=-1).min(-1, initial=np.inf)


def rejection_sample(propose: Callable[[], np.ndarray], count: int, patience: int, failure: str) -> np.ndarray:
    """Gather `count` rows from `propose`, which returns those it accepted. Give up after `patience` empty returns."""
    accepted, missing, fruitless = [], count, 0
    while missing > 0:
        accepted.append(propose())
        missing -= len(accepted[-1])
        fruitless = 0 if len(accepted[-1]) else fruitless + 1
        if fruitless == patience:
            raise ValueError(failure)
    return np.concatenate(accepted)[:count]


def scatter(count: int, objects: int, low: float, high: float, spacing: float, rng: np.random.Generator) -> np.ndarray:
    """Draw positions (count, O, 2), uniform in [low, high]² or nearly so in a crowd, all over `spacing` apart."""

    def propose() -> np.ndarray:
        position = rng.uniform(low, high, (min(64 * count, PROPOSALS_AT_ONCE), objects, 2))
        return position[closest_distance(position) > spacing]

    failure = f"{objects} balls do not fit {spacing:g} apart in the starting area; use fewer or smaller balls"
    if objects * spacing**2 > (high - low + spacing) ** 2:
        raise ValueError(failure)
    # The chance that all are apart is about exp(-overlaps), which no rejection overcomes in a crowd.
    overlaps = math.comb(objects, 2) * math.pi * spacing**2 / (high - low + spacing) ** 2
    if overlaps > CROWDED:
        return _one_by_one(count, objects, low, high, spacing, rng, failure)
    return rejection_sample(propose, count, max(6400 // count, 100), failure)


def _one_by_one(
    count: int, objects: int, low: float, high: float, spacing: float, rng: np.random.Generator, failure: str
) -> np.ndarray:
    """Place each ball uniformly where the earlier ones leave room (random sequential addition)."""
    position = np.empty((count, objects, 2))
    for ball in range(objects):
        left = np.arange(count)
        for _ in range(PROPOSALS_AT_ONCE):
            position[left, ball] = rng.uniform(low, high, (len(left), 2))
            distances = np.linalg.norm(position[left, :ball] - position[left, ball, None], axis=-1)
            if not len(left := left[(distances <= spacing).any(1)]):
                break
        else:
            raise ValueError(failure)
    return position
