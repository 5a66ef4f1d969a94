"""The protocols of perception. Users can replace a detector or a tracker."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from torch import Tensor, nn

from stove_pl.numerics.outlines import Outline
from stove_pl.perception.background import Backdrop
from stove_pl.state import Detections, Gaussian, Motion, Objects

# From objects (B, O, ...) and their velocities to their motion over the next frame, all on the CPU.
Predictor = Callable[[Objects, Tensor], Motion]


class Detector(nn.Module, ABC):
    """A detector is the recognition model q(z | x). It is built as `Detector(spec, **options)`, from the config."""

    @abstractmethod
    def forward(self, frames: Tensor, foreground: Tensor) -> Detections:
        """Find `spec.objects` objects, in any order, in frames (N, C, H, W) with their foreground (N, 1, H, W)."""


class Tracker(nn.Module, ABC):
    """A tracker finds the objects of whole clips. It is built as `Tracker(spec, **options)`."""

    # Whether each clip has its own count. Such a tracker gives `present`, `depth`, `visible` and `certainty`.
    counts: bool = False
    for_footage: bool = False  # whether it follows templates through a camera's video, which are found before training
    for_shapes: bool = False  # whether those templates are rigid shapes of plain colours
    has_pixels: bool = True  # if not, it is given the positions of a table of tracks in place of frames
    uses: tuple[str, ...] = ("detector", "sprite")  # the parts of the image model that are built for it

    @abstractmethod
    def forward(self, model: Any, frames: Tensor) -> Detections:
        """Track the objects (B, T, O, ...) in frames (B, T, H, W, C), uint8 or in [0, 1], with the parts of `model`.

        Each object has one index throughout.
        """

    def conclude(self) -> None:
        """Take note that the model's training has ended. By default, nothing happens."""

    def observation(self) -> "Observation | None":
        """Give the observation model that draws its objects, if the model's sprite cannot."""
        return None

    def prototypes(self) -> Objects | None:
        """Give one object (K, ...) of each kind, if it tells kinds apart itself. Otherwise its tracks are clustered."""
        return None

    def outlines(self) -> list[Outline]:
        """Give each of those kinds' outline, in pixels about its tracked point, if it knows them."""
        return []


class Observation(nn.Module, ABC):
    """This is the observation model p(x | z), for objects (N, O, ...) and frames (N, C, H, W) in [0, 1]."""

    pixel_std = 0.1  # the deviation of a pixel from its rendering

    @abstractmethod
    def render(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        """Draw the frames that show these objects."""

    def log_likelihood(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        """Give log p(x | z), (N). By default, the pixels are independent Gaussians around the rendering."""
        drawn = Gaussian(self.render(objects, backdrop), frames.new_full((), self.pixel_std))
        return drawn.log_prob(frames).sum((1, 2, 3))

    @abstractmethod
    def masks(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        """Give the share (N, O, H, W) of each pixel that each object covers."""

    def shape_code(self, foreground: Tensor, position: Tensor) -> Tensor:
        """Read a code (N, O, K) for each object's shape from the foreground (N, 1, H, W)."""
        return position[..., :0]
