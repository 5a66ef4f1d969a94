"""Blocks that tumble over a ramp and come to rest on each other, by Box2D."""

import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stove_envs.polygons import PAPER, ROUND, Colour, draw_bodies, painted, rectangle
from stove_envs.scene import Episodes

Shape = Literal["box", "plank", "triangle", "disc", "pentagon", "wedge"]
SIDE = 128  # the lengths here are those of a frame with so many pixels
METRE = 10.0  # pixels in Box2D's unit of length
RATE = 15  # frames in one of Box2D's seconds
SUBSTEPS = 16  # Box2D's steps in a frame
ITERATIONS = (20, 10)  # of Box2D's solver in a step, for the velocities and for the positions
MARGIN = 18  # from the frame's top and sides to where the blocks start
STAGGER = 30  # by which every second block starts lower, so that neighbours do not overlap
THROW = (np.pi, 1.2, 0.5, 0.12)  # the largest angle, vx, vy and spin at the start
OUTLINES: dict[str, np.ndarray] = {
    "box": rectangle(16, 16),
    "plank": rectangle(28, 7),
    "triangle": 11 * ROUND[::16],
    "disc": 7 * ROUND,
    "pentagon": 9 * np.exp(2j * np.pi * np.arange(5) / 5),
    "wedge": np.array([-8 - 4j, 16 - 4j, -8 + 8j]),
}
COLOURS: tuple[Colour, ...] = ((200, 60, 50), (50, 110, 200), (60, 160, 80), (230, 170, 40), (140, 70, 170))
GROUND: Colour = (90, 90, 96)
FLOOR = 116  # the y of its surface


@dataclass(frozen=True, kw_only=True)
class Blocks:
    """In this scene, rigid `shapes` tumble over a ramp and come to rest. It needs Box2D.

    They are dropped side by side, with a throw and a spin, between two walls at the frame's edges.
    """

    shapes: tuple[Shape, ...] = ("box", "plank", "triangle", "disc")
    densities: tuple[float, ...] = ()  # of each; by default they are alike
    one_colour: bool = False
    resolution: int = 128
    fall: float = 0.15  # the downward acceleration, in pixels per frame² at a resolution of 128
    friction: float = 0.4
    restitution: float = 0.25
    ramp: float = 0.4  # its slope; a negative one rises to the right

    def __post_init__(self) -> None:
        if not 1 <= len(self.shapes) <= len(COLOURS):
            raise ValueError(f"there can be 1 to {len(COLOURS)} shapes, not {len(self.shapes)}")
        if self.densities and (len(self.densities) != len(self.shapes) or min(self.densities) <= 0):
            raise ValueError(f"densities must be {len(self.shapes)} numbers above 0, one for each shape")
        is_material = self.friction >= 0 and 0 <= self.restitution <= 1
        if not (0 < self.fall <= 1 and is_material and 0.05 <= abs(self.ramp) <= 0.8):
            raise ValueError(
                "fall must be above 0 and at most 1, friction at least 0, restitution from 0 to 1, "
                "and the size of ramp from 0.05 to 0.8"
            )
        if self.resolution < 32:
            raise ValueError(f"resolution must be at least 32, not {self.resolution}")
        _box2d()

    @property
    def objects(self) -> int:
        """Give the number of blocks."""
        return len(self.shapes)

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Simulate and draw `count` videos of `length` frames, with the blocks' true angles too."""
        scale = self.resolution / SIDE
        states = np.array([self._simulated(length, rng) for _ in range(count)]) * np.tile([scale, scale, 1], 2)
        background = np.full((1, self.resolution, self.resolution, 3), PAPER, np.uint8)
        for piece in self._scenery():
            painted(background, scale * piece[None], GROUND)
        colours = COLOURS[:1] * self.objects if self.one_colour else COLOURS[: self.objects]
        return draw_bodies(background[0], [scale * OUTLINES[shape] for shape in self.shapes], colours, states)

    def _scenery(self) -> list[np.ndarray]:
        """Give the floor, the ramp and the walls."""
        ramp = np.array([(FLOOR + 4) * 1j, (FLOOR - 64 * abs(self.ramp)) * 1j, 64 + FLOOR * 1j, 64 + (FLOOR + 4) * 1j])
        walls = [x + rectangle(40, 8 * SIDE) for x in (-20, SIDE + 20)]
        floor = SIDE / 2 + (FLOOR + 20) * 1j + rectangle(2 * SIDE, 40)
        return [floor, ramp if self.ramp > 0 else SIDE - ramp.conj()[::-1], *walls]

    def _simulated(self, length: int, rng: np.random.Generator) -> np.ndarray:
        """Give the states (T, O, 6) of one clip."""
        box2d = _box2d()
        world = box2d.b2World(gravity=(0, self.fall * RATE**2 / METRE), doSleep=False)
        surface = {"friction": self.friction, "restitution": self.restitution}
        for piece in self._scenery():
            world.CreateStaticBody().CreatePolygonFixture(vertices=_in_metres(piece), **surface)
        bodies, units = [], np.array([METRE, METRE, 1, METRE / RATE, METRE / RATE, 1 / RATE])
        lanes = rng.permutation(self.objects)
        for shape, density, lane in zip(self.shapes, self.densities or [1.0] * self.objects, lanes, strict=True):
            across = MARGIN + (SIDE - 2 * MARGIN) * (lane + rng.uniform(0.4, 0.6)) / self.objects
            down = MARGIN + STAGGER * (lane % 2) + rng.uniform(0, 4)
            start = np.append((across, down), rng.uniform(-1, 1, 4) * THROW)
            x, y, angle, vx, vy, spin = (start / units).tolist()
            body = world.CreateDynamicBody(position=(x, y), angle=angle, linearVelocity=(vx, vy), angularVelocity=spin)
            if shape == "disc":
                body.CreateCircleFixture(radius=abs(OUTLINES[shape][0]) / METRE, density=density, **surface)
            else:
                body.CreatePolygonFixture(vertices=_in_metres(OUTLINES[shape]), density=density, **surface)
            bodies.append(body)
        states = []
        for _ in range(length):
            states.append([(*own.position, own.angle, *own.linearVelocity, own.angularVelocity) for own in bodies])
            for _ in range(SUBSTEPS):
                world.Step(1 / RATE / SUBSTEPS, *ITERATIONS)
        return units * states


def _in_metres(corners: np.ndarray) -> list[tuple[float, float]]:
    return [(corner.real, corner.imag) for corner in (corners / METRE).tolist()]


def _box2d() -> Any:
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of its bindings
            import Box2D
    except ImportError:
        raise ValueError("it needs Box2D; run pip install 'stove-pl[blocks]'") from None
    return Box2D
