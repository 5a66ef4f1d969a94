"""A scene as a phone would film it: textured objects of two shapes, and all that a camera adds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from stove_envs.scene import Episodes

NUISANCES = ("noise", "blur", "exposure", "glare", "shadow", "string", "timer", "shake", "hand")

# Lengths are shares of the frame's width, and times are frames.
BALL = 0.035  # a ball's radius
BAR_LENGTH, BAR_WIDTH = 0.06, 0.022  # half of each side
PIVOT = np.array([0.5, -0.04])
STRING = 0.26  # its length
FALL = 0.012  # θ'' = -FALL sin θ
LANE = 0.44  # the y along which the bar slides
WALLS = (0.1, 0.72)  # the x at which it turns back
RESTING = (0.88, 0.12)  # the place of the second ball
RED, BLUE, YELLOW, SKIN = (205, 35, 40), (25, 60, 190), (250, 225, 50), (225, 160, 125)
SHADOW = np.array([0.05, 0.06])  # its offset from the ball
FOREARM = np.array([0.5, 0.1])  # from the wrist to the elbow
SUBSTEPS = 8
SHUTTER = 0.3  # the share of a frame for which it is open


@dataclass(frozen=True, kw_only=True)
class Filmed:
    """This scene imitates a phone's video, `width` pixels wide, with the `nuisances` that a camera and a room add.

    A ball swings on a string, a bar slides to and fro as it spins, and a second ball rests. They never touch.
    """

    width: int = 192
    nuisances: tuple[str, ...] = NUISANCES
    objects = 3

    def __post_init__(self) -> None:
        if not 96 <= self.width <= 2048:
            raise ValueError(f"width must be from 96 to 2048, not {self.width}")
        if unknown := set(self.nuisances) - set(NUISANCES):
            raise ValueError(f"nuisances must be among {', '.join(NUISANCES)}, not {', '.join(sorted(unknown))}")

    @property
    def height(self) -> int:
        """Give the frames' height in pixels, for proportions of 16:9."""
        return self.width * 9 // 16

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Simulate and film `count` videos of `length` frames."""
        poses = np.array([self.poses(length + 1, rng) for _ in range(count)])
        frames = np.array([list(self.film(own, rng)) for own in poses])
        positions = (2 * poses[..., :2] - (1, self.height / self.width)).astype(np.float32)
        return Episodes(frames, positions[:, :-1], np.gradient(positions, axis=1)[:, :-1])

    def poses(self, length: int, rng: np.random.Generator) -> np.ndarray:
        """Give the x, y and angle (T, 3, 3) of the swinging ball, the bar and the resting ball."""
        poses, time = np.zeros((length, 3, 3)), np.arange(length)
        swing, rate = rng.choice([-1, 1]) * rng.uniform(0.5, 0.8), 0.0
        for pose in poses:
            pose[0, :2] = PIVOT + STRING * np.array([math.sin(swing), math.cos(swing)])
            for _ in range(SUBSTEPS):
                rate -= FALL * math.sin(swing) / SUBSTEPS
                swing += rate / SUBSTEPS
        gap = WALLS[1] - WALLS[0]
        way = rng.uniform(0, 2 * gap) + rng.uniform(0.008, 0.012) * time
        poses[:, 1, 0], poses[:, 1, 1] = WALLS[0] + np.abs(way % (2 * gap) - gap), LANE
        poses[:, 1, 2] = rng.uniform(0, math.pi) + rng.uniform(0.04, 0.1) * time
        poses[:, 2, :2] = RESTING
        return poses

    def film(self, poses: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Give a uint8 frame (H, W, 3) for each pose but the last."""
        moments = (-SHUTTER / 2, SHUTTER / 2) if "blur" in self.nuisances else (0.0,)
        for time, (pose, motion) in enumerate(zip(poses, np.diff(poses, axis=0), strict=False)):
            exposed = np.mean([self._stage(pose + moment * motion, time) for moment in moments], axis=0)
            yield self._recorded(exposed, time, rng)

    @cached_property
    def _table(self) -> np.ndarray:
        tiles = np.random.default_rng(0).uniform(-25, 25, (9, 16, 1)) + np.array([150, 165, 140])
        image = Image.fromarray(tiles.astype(np.uint8)).resize((self.width, self.height), Image.Resampling.NEAREST)
        return np.asarray(image.filter(ImageFilter.GaussianBlur(self.width / 200)), np.float32)

    def _stage(self, pose: np.ndarray, time: int) -> np.ndarray:
        """Paint what stands before the camera at one moment, as floats (H, W, 3)."""
        frame, (ball, bar, resting) = self._table.copy(), pose
        along = BAR_LENGTH * np.array([math.cos(bar[2]), math.sin(bar[2])])
        if "shadow" in self.nuisances:
            self._stroke(frame, ball[:2] + SHADOW, ball[:2] + SHADOW, BALL, (0, 0, 0), 0.2, softness=4)
        if "string" in self.nuisances:
            self._stroke(frame, PIVOT, ball[:2], 0.002, (40, 40, 40))
        for centre in (ball[:2], resting[:2]):
            self._stroke(frame, centre, centre, BALL, RED)
        self._stroke(frame, bar[:2] - along * 0.8, bar[:2] + along * 0.8, BAR_WIDTH, BLUE)
        self._stroke(frame, bar[:2] + along * 0.6, bar[:2] + along * 0.6, BAR_WIDTH / 2, YELLOW)
        if "hand" in self.nuisances:
            wrist = np.array([1.25 - 0.38 * max(math.sin(time / 12 - 2), 0), 0.33])
            self._stroke(frame, wrist, wrist + FOREARM, 0.035, SKIN)
            for finger in (-0.03, 0.0, 0.03):
                tip = wrist + np.array([-0.07, finger * (1.2 + math.sin(time / 3) / 2)])
                self._stroke(frame, wrist, tip, 0.01, SKIN)
        if "glare" in self.nuisances:
            self._stroke(frame, np.array([0.3, LANE]), np.array([0.33, LANE]), 0.04, (255, 255, 255), 0.3, softness=12)
        return frame

    def _stroke(
        self,
        frame: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        radius: float,
        colour: tuple[int, int, int],
        opacity: float = 1.0,
        softness: float = 1.0,
    ) -> None:
        """Paint all points within `radius` of a line segment. Its edge is `softness` pixels wide."""
        start, end, radius = start * self.width, end * self.width, radius * self.width
        low = (np.minimum(start, end) - radius - softness).clip(0, (self.width, self.height)).astype(int)
        high = (np.maximum(start, end) + radius + softness + 1).clip(0, (self.width, self.height)).astype(int)
        offsets = np.stack(np.meshgrid(*map(np.arange, low, high)), axis=-1) + 0.5 - start
        share = (offsets @ (end - start) / (np.square(end - start).sum() + 1e-9)).clip(0, 1)
        distance = np.linalg.norm(offsets - share[..., None] * (end - start), axis=-1)
        window = frame[low[1] : high[1], low[0] : high[0]]
        window += opacity * (0.5 + (radius - distance[..., None]) / softness).clip(0, 1) * (colour - window)

    def _recorded(self, frame: np.ndarray, time: int, rng: np.random.Generator) -> np.ndarray:
        """Add the camera's own nuisances to a frame, and round it to uint8."""
        if "exposure" in self.nuisances:
            frame = frame * (1 + 0.12 * math.sin(time / 25))
        image = Image.fromarray(frame.clip(0, 255).round().astype(np.uint8))
        if "shake" in self.nuisances:
            across, down = np.sin(time / np.array([2.3, 3.7])) * self.width / 300
            padded = Image.fromarray(np.pad(np.asarray(image), [(8, 8), (8, 8), (0, 0)], "edge"))
            shift = (1, 0, 8 + across, 0, 1, 8 + down)
            image = padded.transform(image.size, Image.Transform.AFFINE, shift, Image.Resampling.BICUBIC)
        if "timer" in self.nuisances:
            ImageDraw.Draw(image).text((4, 3), f"{time / 30:05.2f}", "white", font_size=self.width / 18)
        noise = 3 * rng.standard_normal(frame.shape, np.float32) if "noise" in self.nuisances else 0
        return (np.asarray(image) + noise).clip(0, 255).round().astype(np.uint8)
