"""The protocols of perception. Users can replace a detector or a tracker."""

from abc import ABC, abstractmethod
from typing import Any

from torch import Tensor, nn

from stove_pl.perception.background import Backdrop
from stove_pl.state import Detections, Objects


class Detector(nn.Module, ABC):
    """q(z | x). Built as `Detector(spec, **options)`, from a `VideoSpec` and the options in the config."""

    @abstractmethod
    def forward(self, frames: Tensor, foreground: Tensor) -> Detections:
        """Find `spec.objects` objects, in any order, in frames (N, C, H, W) with their foreground (N, 1, H, W)."""


class Tracker(nn.Module, ABC):
    """Finds the objects of whole clips. Built as `Tracker(spec, **options)`."""

    # Whether each clip has its own count. Such a tracker gives `present`, `depth`, `visible` and `certainty`.
    counts: bool = False

    @abstractmethod
    def forward(self, model: Any, frames: Tensor) -> Detections:
        """Detections (B, T, O, ...) in frames (B, T, H, W, C), uint8 or in [0, 1], with the other parts of `model`.

        Each object has one index throughout.
        """

    def conclude(self) -> None:
        """Called once the model's training has ended."""

    def observation(self) -> "Observation | None":
        """What draws its objects, if the model's sprite cannot."""
        return None


class Observation(nn.Module, ABC):
    """p(x | z), for objects (N, O, ...) and frames (N, C, H, W) in [0, 1]."""

    @abstractmethod
    def render(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        """The frames that show these objects."""

    @abstractmethod
    def log_likelihood(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        """log p(x | z), (N)."""

    @abstractmethod
    def masks(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        """The share (N, O, H, W) of each pixel that each object covers."""

    def shape_code(self, foreground: Tensor, position: Tensor) -> Tensor:
        """What it needs to know of each object's shape, (N, O, K), read from the foreground (N, 1, H, W)."""
        return position[..., :0]
