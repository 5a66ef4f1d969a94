"""What the model asks of an observation model, whichever it has."""

from abc import ABC, abstractmethod

from torch import Tensor, nn

from stove_pl.models.perception.backdrop import Backdrop
from stove_pl.state import Objects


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
