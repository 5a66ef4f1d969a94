"""What STOVE and its baselines have in common: all that users, scores and reports ask of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from stove_pl.config.schema import ModelConfig
from stove_pl.errors import StoveError
from stove_pl.models.backdrop import Backdrop
from stove_pl.models.inputs import check_actions, check_frames
from stove_pl.state import Detections, VideoSpec

CHUNK_PIXELS = 2**20  # frames are detected and drawn in chunks of this many pixels, which bounds the memory


@dataclass(frozen=True)
class Tracks:
    positions: Tensor  # (B, T, O, 2)
    sizes: Tensor  # (B, T, O, 2): half the width and half the height


@dataclass(frozen=True)
class Prediction:
    positions: Tensor | None  # (B, steps, O, 2), from a model that has objects
    frames: Tensor | None  # (B, steps, H, W, C) in [0, 1]
    rewards: Tensor | None  # (B, steps), from a model that has learned rewards


@dataclass(frozen=True)
class Forecast:
    """A prediction that is not drawn yet, with what the model saw in the given frames."""

    seen: Detections | None  # (B, T, O, ...)
    positions: Tensor | None
    # Frames (B, ·, H, W, C) for a slice of time, in which 0 is the last given frame and 1 the first predicted one.
    draw: Callable[[slice], Tensor]
    rewards: Tensor | None = None


class VideoModel(nn.Module, ABC):
    """Users call `track` and `predict`. The other methods take checked tensors."""

    has_objects: ClassVar[bool] = True
    has_pixels: ClassVar[bool] = True  # if not, it is given true states, and what it draws is only a sketch
    bounds: Tensor  # (2, 2): the lowest and the highest x and y that linear extrapolation may reach

    def __init__(self, spec: VideoSpec, config: ModelConfig) -> None:
        super().__init__()
        self.spec, self.config = spec, config
        self.register_buffer("bounds", torch.tensor([[-1.0, -1.0], [1.0, 1.0]]))
        self.backdrop = Backdrop(spec.height, spec.width, spec.channels)

    @property
    def device(self) -> torch.device:
        return self.bounds.device

    def track(self, frames: Any) -> Tracks:
        """Find the objects in frames (B, T, H, W[, C]), uint8 or in [0, 1], each with the same index throughout."""
        with self.inference():
            objects = self.follow(self.check(frames, fewest=1)).draw(sample=False)
        return Tracks(objects.position, objects.half_extent)

    def predict(
        self,
        frames: Any,
        steps: int = 92,
        actions: Any = None,
        render: bool = True,
        sample: bool = False,
        conserve: bool = True,
    ) -> Prediction:
        """Continue frames (B, T, H, W[, C]) for `steps` more, with the objects in the order that `track` gives.

        `actions` (B, T - 1 + steps) covers the given and the predicted frames. With `sample`, each step is drawn from
        the model's distribution by torch's global generator; otherwise it is the mean. `conserve=False` leaves out
        the correction of a model whose training videos conserve kinetic energy.
        """
        future = self.forecast(frames, steps, actions, sample, conserve)
        drawn = future.draw(slice(1, None)) if render and self.has_pixels else None
        return Prediction(future.positions, drawn, future.rewards)

    def forecast(
        self, frames: Any, steps: int, actions: Any = None, sample: bool = False, conserve: bool = True
    ) -> Forecast:
        """As `predict`, for callers that draw a little at a time."""
        if not isinstance(steps, Integral) or steps < 1:
            raise StoveError(f"steps must be a whole number of at least 1, not {steps!r}")
        frames = self.check(frames, fewest=2)
        actions = check_actions(actions, self.spec, len(frames), frames.shape[1] - 1 + steps)
        with self.inference():
            return self._forecast(frames, steps, None if actions is None else actions.to(self.device), sample, conserve)

    def check(self, frames: Any, fewest: int) -> Tensor:
        """What a user passed, as a tensor of at least `fewest` frames."""
        return check_frames(frames, self.spec, fewest)

    @abstractmethod
    def follow(self, frames: Tensor) -> Detections:
        """Linked detections (B, T, O, ...) in stored frames (B, T, H, W, C), without gradients."""

    @abstractmethod
    def _forecast(self, frames: Tensor, steps: int, actions: Tensor | None, sample: bool, conserve: bool) -> Forecast:
        """From checked arguments."""

    @property
    def chunk(self) -> int:
        """How many frames to work on at once."""
        return max(1, CHUNK_PIXELS // (self.spec.height * self.spec.width))

    @contextmanager
    def inference(self) -> Iterator[None]:
        training = self.training
        try:
            with torch.no_grad():
                self.eval()
                yield
        finally:
            self.train(training)
