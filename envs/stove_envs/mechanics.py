"""Balls of two kinds that push and pull each other, and bounce within a convex table."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stove_envs.balls import PATIENCE, PROPOSALS_AT_ONCE, BallScene, World, closest_distance, rejection_sample
from stove_envs.compiling import kernel

RED, BLUE = (1.0, 0.35, 0.2), (0.2, 0.45, 1.0)
SLANTED = ((0.06, 0.16), (0.86, 0.03), (0.97, 0.78), (0.52, 0.98), (0.03, 0.8))  # corners, in widths of the arena
SQUARE = ((0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0))
START_SPACING = 2.2  # radii between two centres at the start, at least


class Forces(NamedTuple):
    """Two balls attract by stiffness (r - rest_length) - coupling q q' exp(-r / screening) / r²."""

    stiffness: float = 0.0
    rest_length: float = 0.0
    coupling: float = 0.0
    screening: float = math.inf


@dataclass(frozen=True, kw_only=True)
class Table(BallScene):
    """This scene is billiards on a table with slanted walls and a round obstacle, neither of which is drawn.

    With a `mass_ratio`, every second ball is blue and so many times as heavy as the red ones.
    """

    radius: float = 0.8
    resolution: int = 48
    substeps: int = 40
    speed: float = 0.25  # each ball's, at the start
    corners: tuple[tuple[float, float], ...] = SLANTED  # clockwise in the picture
    obstacle: tuple[float, ...] = (0.45, 0.52, 0.1)  # its x, y and radius in widths of the arena, or nothing
    restitution: float = 1.0  # between balls
    wall_restitution: float = 1.0  # at walls and the obstacle
    mass_ratio: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (0 < self.restitution <= 1 and 0 < self.wall_restitution <= 1):
            raise ValueError("restitution and wall_restitution must be above 0 and at most 1")
        if not (self.mass_ratio > 0 and self.speed >= 0):
            raise ValueError("mass_ratio must be greater than 0, and speed at least 0")
        if len(self.obstacle) not in (0, 3) or min(self.obstacle[2:], default=1) <= 0:
            raise ValueError(f"obstacle must be [x, y, radius] with a radius above 0, or [], not {list(self.obstacle)}")
        corners, walls = self.arena * np.reshape(self.corners, (-1, 2)), self.walls
        if len(corners) in (1, 2) or not (corners @ walls[:, :2].T - walls[:, 2] > -1e-9).all():
            raise ValueError("corners must be three or more that go clockwise round a convex table, or []")

    @property
    def forces(self) -> Forces:
        """Give the forces between two balls, of which a plain table has none."""
        return Forces()

    @property
    def has_kinds(self) -> bool:
        """Tell whether the balls are of two kinds, red and blue."""
        return self.mass_ratio != 1

    @property
    def colours(self) -> np.ndarray:
        """Give each ball's colour (O, 3) if they are of two kinds, and else its grey (O, 1)."""
        return np.array([RED, BLUE])[np.arange(self.objects) % 2] if self.has_kinds else super().colours

    @property
    def masses(self) -> np.ndarray:
        """Give each ball's mass, (O)."""
        return np.where(np.arange(self.objects) % 2, self.mass_ratio, 1.0)

    @property
    def walls(self) -> np.ndarray:
        """Give rows (W, 3) of each wall's inward normal, and that normal's product with its points."""
        corners = self.arena * np.reshape(self.corners, (-1, 2))
        along = np.roll(corners, -1, axis=0) - corners
        with np.errstate(invalid="ignore"):
            normal = along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1, keepdims=True)
        return np.column_stack([normal, (normal * corners).sum(1)])

    @property
    def discs(self) -> np.ndarray:
        """Give a row of x, y and radius for the obstacle, in world units, or no row."""
        return self.arena * np.reshape(self.obstacle, (-1, 3))

    def start(self, count: int, rng: np.random.Generator) -> World:
        """Draw `count` starting states, with the balls clear of each other, the walls and the obstacle."""
        walls, discs = self.walls, self.discs

        def propose() -> np.ndarray:
            position = rng.uniform(self.radius, self.arena - self.radius, (PROPOSALS_AT_ONCE, self.objects, 2))
            to_walls = position @ walls[:, :2].T - walls[:, 2]
            to_discs = np.linalg.norm(position[:, :, None] - discs[:, :2], axis=-1) - discs[:, 2]
            clear = (np.concatenate([to_walls, to_discs], axis=-1) > self.radius).all((1, 2))
            return position[clear & (closest_distance(position) > START_SPACING * self.radius)]

        failure = "the balls do not fit on the table; use fewer or smaller ones"
        position = rejection_sample(propose, count, PATIENCE, failure)
        angle = rng.uniform(0, 2 * np.pi, position.shape[:2])
        return World(position, self.speed * np.stack([np.cos(angle), np.sin(angle)], axis=-1))

    def step(self, world: World) -> World:
        """Give the state one frame later. `world` is left as it is."""
        position, velocity = world.position.copy(), world.velocity.copy()
        bounce = self.radius, self.restitution, self.wall_restitution
        laws = tuple(map(float, (*self.forces, *bounce)))
        _advance(position, velocity, self.masses, self.walls, self.discs, laws, self.substeps)
        return World(position, velocity)


@dataclass(frozen=True, kw_only=True)
class Charges(Table):
    """In this scene, charged balls move in a square box. The red ones are positive, and the blue ones negative.

    Their force is Coulomb's, or with `screening` Yukawa's.
    """

    objects: int = 4
    speed: float = 0.15
    corners: tuple[tuple[float, float], ...] = SQUARE
    obstacle: tuple[float, ...] = ()
    coupling: float = 0.08  # the force between two charges at a distance of 1
    screening: float | None = None  # the distance over which it falls by a further factor e

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.screening is not None and not self.screening > 0:
            raise ValueError(f"screening must be greater than 0, not {self.screening}")

    @property
    def forces(self) -> Forces:
        """Give the force between two charges."""
        return Forces(coupling=self.coupling, screening=self.screening or math.inf)

    @property
    def has_kinds(self) -> bool:
        """Tell that the balls are of two kinds, whatever their masses."""
        return True


@dataclass(frozen=True, kw_only=True)
class Tethered(Table):
    """Each pair of balls is joined by a spring, which is not drawn. Their centre of mass is at rest."""

    speed: float = 0.12
    corners: tuple[tuple[float, float], ...] = ()
    obstacle: tuple[float, ...] = ()
    stiffness: float = 0.01
    rest_length: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.stiffness > 0 and self.rest_length > 0):
            raise ValueError("stiffness and rest_length must be greater than 0")

    @property
    def forces(self) -> Forces:
        """Give the force of a spring."""
        return Forces(self.stiffness, self.rest_length)

    def start(self, count: int, rng: np.random.Generator) -> World:
        """Draw `count` starting states, with the balls on a ring near the arena's centre."""
        angle = rng.uniform(0, 2 * np.pi, (count, 1)) + 2 * np.pi * np.arange(self.objects) / self.objects
        ring = self.rest_length / (2 * math.sin(math.pi / max(self.objects, 2)))
        position = ring * rng.uniform(0.8, 1.2, (*angle.shape, 1)) * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
        velocity = self.speed * rng.normal(size=position.shape) / math.sqrt(2)
        share = (self.masses / self.masses.sum())[:, None]
        position, velocity = (field - (share * field).sum(1, keepdims=True) for field in (position, velocity))
        return World(position + self.arena * rng.uniform(0.43, 0.57, (count, 1, 2)), velocity)


@kernel()
def _advance(
    positions: np.ndarray,
    velocities: np.ndarray,
    mass: np.ndarray,
    walls: np.ndarray,
    discs: np.ndarray,
    laws: tuple[float, ...],
    substeps: int,
) -> None:
    """Integrate by position Verlet. A ball that has gone into something bounces as if it had when it touched."""
    stiffness, rest_length, coupling, screening, radius, restitution, wall_restitution = laws
    dt = 1 / substeps
    for n in range(len(positions)):
        x, v = positions[n], velocities[n]
        for half in range(2 * substeps):
            for i in range(len(x)):
                x[i, 0], x[i, 1] = x[i, 0] + dt / 2 * v[i, 0], x[i, 1] + dt / 2 * v[i, 1]
            for i in range(len(x)):
                for k in range(len(walls)):
                    depth = radius + walls[k, 2] - x[i, 0] * walls[k, 0] - x[i, 1] * walls[k, 1]
                    if depth > 0:
                        _bounce(x, v, i, i, walls[k, 0], walls[k, 1], depth, 1.0, wall_restitution)
                for k in range(len(discs)):
                    dx, dy = x[i, 0] - discs[k, 0], x[i, 1] - discs[k, 1]
                    r = math.sqrt(dx * dx + dy * dy)
                    if r < radius + discs[k, 2]:
                        _bounce(x, v, i, i, dx / r, dy / r, radius + discs[k, 2] - r, 1.0, wall_restitution)
                for j in range(i):
                    dx, dy = x[i, 0] - x[j, 0], x[i, 1] - x[j, 1]
                    r = math.sqrt(dx * dx + dy * dy)
                    if r < 2 * radius:
                        _bounce(x, v, i, j, dx / r, dy / r, 2 * radius - r, mass[j] / (mass[i] + mass[j]), restitution)
                    if half % 2 == 0 and (stiffness != 0 or coupling != 0):
                        charges = 1.0 if (i - j) % 2 == 0 else -1.0
                        repulsion = coupling * charges * math.exp(-r / screening) / r**2
                        attraction = stiffness * (r - rest_length) - repulsion
                        for axis, offset in enumerate((dx, dy)):
                            v[i, axis] -= dt * attraction / mass[i] * offset / r
                            v[j, axis] += dt * attraction / mass[j] * offset / r


@kernel()
def _bounce(
    x: np.ndarray, v: np.ndarray, i: int, j: int, nx: float, ny: float, depth: float, share: float, restitution: float
) -> None:
    """Ball i takes `share` of the impulse along the normal, and ball j the rest. At a wall j is i."""
    closing = -(v[i, 0] * nx + v[i, 1] * ny) + (0.0 if i == j else v[j, 0] * nx + v[j, 1] * ny)
    if closing > 0:
        for ball, part in ((i, share), (j, share - 1)):
            for axis, normal in enumerate((nx, ny)):
                v[ball, axis] += part * (1 + restitution) * closing * normal
                x[ball, axis] += part * (1 + restitution) * depth * normal
