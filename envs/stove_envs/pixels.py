"""An environment's observations as small images: its own or rendered ones, cropped and shrunk."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from PIL import Image

from stove_envs.failures import EnvironmentFailure

SMALLEST_SIDE = 8  # pixels
MOST_SYMBOLS = 64  # a picture has brighter levels than this
NEAR_ENOUGH = 0.75  # of the size that was asked for: a whole factor that leaves this much is preferred


def shows_images(space: gymnasium.Space[Any]) -> bool:
    """Tell whether observations are images. A grid of a few symbols has their shape and type, but not their range."""
    shape = space.shape or ()
    is_picture = len(shape) >= 2 and shape[2:] in ((), (1,), (3,)) and min(shape[:2]) >= SMALLEST_SIDE
    return is_picture and space.dtype == np.uint8 and np.max(getattr(space, "high", 0)) > MOST_SYMBOLS


def shrunk(frame: np.ndarray, size: int | None) -> np.ndarray:
    """Give a new uint8 frame (H, W[, C]) with at most `size` pixels on its longer side, each the mean of an area."""
    longer = max(frame.shape[:2])
    if size is None or longer <= size:
        return frame.copy()
    image = Image.fromarray(frame[..., 0] if frame.shape[2:] == (1,) else frame)
    factor = math.ceil(longer / size)
    if longer / factor >= NEAR_ENOUGH * size:
        image = image.reduce(factor)
    else:
        width, height = (max(round(side * size / longer), 1) for side in image.size)
        image = image.resize((width, height), Image.Resampling.BOX)
    return np.array(image).reshape(image.height, image.width, *frame.shape[2:])


@dataclass(frozen=True)
class FrameFormat:
    """It says how the pictures of the environment `name`, which have the shape `source`, become frames."""

    name: str
    rendered: bool
    source: tuple[int, ...]
    crop: tuple[int, ...]
    size: int | None

    def __post_init__(self) -> None:
        if len(self.source) < 2 or self.source[2:] not in ((), (1,), (3,), (4,)):
            origin = "render()" if self.rendered else "reset()"
            raise ValueError(f"{origin} of {self.name} gives no image (H, W) or (H, W, 3); make it return one")
        height, width = self.source[:2]
        if self.crop and (self.crop[0] + self.crop[2] > width or self.crop[1] + self.crop[3] > height):
            raise ValueError(f"crop reaches beyond the {width} x {height} pixels of {self.name}; give X,Y,W,H within")
        if min(self.shape[:2]) < SMALLEST_SIDE:
            raise ValueError(
                f"the frames would have {self.shape[1]} x {self.shape[0]} pixels, but need {SMALLEST_SIDE} a side; "
                "raise size, or widen crop"
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """Give the shape of the frames."""
        return self.frame(np.zeros(self.source, np.uint8)).shape

    def frame(self, picture: Any) -> np.ndarray:
        """Crop and shrink one picture."""
        picture = np.asarray(picture)
        if picture.shape != self.source:
            raise EnvironmentFailure(
                f"the environment {self.name} gave a picture of shape {picture.shape} after one of {self.source}; "
                "make it keep one size"
            )
        if self.crop:
            x, y, width, height = self.crop
            picture = picture[y : y + height, x : x + width]
        if picture.ndim == 3:
            picture = picture[..., :3]  # without an alpha channel
        return shrunk(picture.astype(np.uint8, copy=False), self.size)


class Pixels(gymnasium.ObservationWrapper[np.ndarray, Any, Any]):
    """It replaces an environment's observations by frames."""

    def __init__(self, environment: gymnasium.Env[Any, Any], frame_format: FrameFormat) -> None:
        super().__init__(environment)
        self.format, self._has_drawn = frame_format, False
        self.observation_space = gymnasium.spaces.Box(0, 255, frame_format.shape, np.uint8)

    def observation(self, observation: Any) -> np.ndarray:
        if self.format.rendered:
            with nullcontext() if self._has_drawn else without_devices():
                observation = self.env.render()
            self._has_drawn = True
        return self.format.frame(observation)


@contextmanager
def without_devices() -> Iterator[None]:
    """If pygame starts within, it is silent, needs no display or sound card, and leaves signals alone."""
    wanted = {"SDL_AUDIODRIVER": "dummy", "SDL_NO_SIGNAL_HANDLERS": "1", "PYGAME_HIDE_SUPPORT_PROMPT": "1"}
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        wanted["SDL_VIDEODRIVER"] = "dummy"
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
