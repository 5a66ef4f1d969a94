"""The bouncing balls of G-SWM (Lin et al., ICML 2020), which can pass in front of each other and leave the view."""

import math
from dataclasses import dataclass

import numpy as np

from stove_envs.balls import PATIENCE, BallScene, World, rejection_sample
from stove_envs.compiling import kernel
from stove_envs.drawing import draw_layers
from stove_envs.scene import Episodes

PALETTE = np.array([[0, 0, 1], [1, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]], float)  # blue, red, yellow, fuchsia, aqua
DRAWN = 0.9375  # the share of its radius that a ball is drawn with
ATTEMPTS = 64  # places that are tried for a ball


@dataclass(frozen=True, kw_only=True)
class LayeredBalls(BallScene):
    """Balls of equal mass move in `layers` equal groups, from back to front. They collide only within their own.

    With one layer they have any colours; otherwise each layer has its own. Lengths are in pixels if `view` equals
    `resolution`.
    """

    radius: float = 8.0
    arena: float = 64.0
    resolution: int = 64
    speed: float = 3.0
    layers: int = 1
    shuffle: bool = False  # whether each sequence draws its layers' colours anew
    start_apart: bool = True  # whether balls of different layers start apart too
    fewest: int | None = None  # each sequence then has from so many balls up to `objects`
    view: float | None = None  # the side of the middle part of the arena that the frames show

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.layers <= len(PALETTE) or self.objects % self.layers:
            raise ValueError(f"layers must be from 1 to {len(PALETTE)}, and divide the {self.objects} objects")
        if self.fewest is not None and not (1 <= self.fewest <= self.objects and self.layers == 1):
            raise ValueError(f"fewest must be from 1 to {self.objects}, and needs a single layer")
        if self.view is not None and not 0 < self.view <= self.arena:
            raise ValueError(f"view must be above 0 and at most the arena's width of {self.arena}, not {self.view}")

    @property
    def layer(self) -> np.ndarray:
        """Give each ball's layer, (O)."""
        return np.arange(self.objects) * self.layers // self.objects

    @property
    def colours(self) -> np.ndarray:
        """Give the colour (O, 3) of each ball's layer."""
        return PALETTE[self.layer]

    def start(self, count: int, rng: np.random.Generator) -> World:
        """Draw `count` starting states, with each ball at `speed` in a random direction."""
        failure = f"{self.objects} balls do not fit; use fewer or smaller ones"
        position = rejection_sample(lambda: self._placed(count, rng), count, PATIENCE, failure)
        angle = rng.uniform(0, 2 * math.pi, (count, self.objects))
        return World(position, self.speed * np.stack([np.cos(angle), np.sin(angle)], axis=-1))

    def _placed(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw up to `count` layouts, ball by ball, since a crowd is almost never apart all at once."""
        position = np.empty((count, self.objects, 2))
        for ball in range(self.objects):
            places = rng.uniform(self.radius, self.arena - self.radius, (len(position), ATTEMPTS, 2))
            others = position[:, :ball][:, self.start_apart | (self.layer[:ball] == self.layer[ball])]
            free = (np.linalg.norm(places[:, :, None] - others[:, None], axis=-1) >= 2 * self.radius).all(-1)
            position[:, ball] = places[np.arange(len(position)), free.argmax(1)]
            position = position[free.any(1)]
        return position

    def step(self, world: World) -> World:
        """Give the state one frame later. `world` is left as it is."""
        return self._step(world, np.broadcast_to(self.layer, world.position.shape[:2]))

    def _step(self, world: World, layer: np.ndarray) -> World:
        position, velocity = world.position.copy(), world.velocity.copy()
        _advance(position, velocity, np.ascontiguousarray(layer), self.radius, self.arena, self.substeps)
        return World(position, velocity)

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Simulate and draw `count` videos of `length` frames, with masks and each ball's visible share."""
        exists = np.arange(self.objects) < rng.integers(self.fewest or self.objects, self.objects + 1, (count, 1))
        layer = np.where(exists, self.layer, -1 - np.arange(self.objects))  # alone in its layer, it meets no other
        states = [self.start(count, rng)]
        while len(states) < length:
            states.append(self._step(states[-1], layer))
        position, velocity = (np.stack(field, axis=1) for field in zip(*states, strict=True))

        view = self.view or self.arena
        position, pixels = position - (self.arena - view) / 2, self.resolution / view
        outside = np.linalg.norm(position - position.clip(0, view), axis=-1)
        present = exists[:, None] & (outside < DRAWN * self.radius)
        colours = self._colours(count, rng)
        centres = (position * pixels).round(1)  # G-SWM's drawn centres stray as much from the true ones
        frames, masks, visible = draw_layers(centres, present, DRAWN * self.radius * pixels, colours, self.resolution)
        states_in_frame = (2 * position / view - 1).astype(np.float32), (2 * velocity / view).astype(np.float32)
        return Episodes(frames, *states_in_frame, present=present, visible=visible, masks=masks)

    def _colours(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw each ball's colour in each sequence, (N, O, 3)."""
        if self.layers == 1:
            return PALETTE[rng.integers(len(PALETTE), size=(count, self.objects))]
        choices = np.tile(np.arange(len(PALETTE)), (count, 1))
        return PALETTE[(rng.permuted(choices, axis=1) if self.shuffle else choices)[:, self.layer]]


@kernel()
def _advance(
    positions: np.ndarray, velocities: np.ndarray, layers: np.ndarray, radius: float, arena: float, substeps: int
) -> None:
    """Step as G-SWM does: balls that touch swap their speeds along the line of centres, even if they are parting."""
    dt = 1 / substeps
    for n in range(len(positions)):
        x, v = positions[n], velocities[n]
        for _ in range(substeps):
            for i in range(len(x)):
                for axis in range(2):
                    ahead = x[i, axis] + dt * v[i, axis]
                    if ahead < radius:
                        v[i, axis] = abs(v[i, axis])
                    elif ahead > arena - radius:
                        v[i, axis] = -abs(v[i, axis])
            trial = x + dt * v
            for i in range(len(x)):
                for j in range(i):
                    dx, dy = trial[i, 0] - trial[j, 0], trial[i, 1] - trial[j, 1]
                    if layers[n, i] == layers[n, j] and math.sqrt(dx * dx + dy * dy) < 2 * radius:
                        impulse = ((v[i, 0] - v[j, 0]) * dx + (v[i, 1] - v[j, 1]) * dy) / (dx * dx + dy * dy)
                        v[i, 0], v[i, 1] = v[i, 0] - impulse * dx, v[i, 1] - impulse * dy
                        v[j, 0], v[j, 1] = v[j, 0] + impulse * dx, v[j, 1] + impulse * dy
            x += dt * v
