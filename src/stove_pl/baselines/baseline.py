"""What the baselines that are trained on an objective of their own have in common."""

from abc import abstractmethod

import torch
from torch import Tensor

from stove_pl.config.schema import GIVEN
from stove_pl.models import VideoModel
from stove_pl.numerics.assignment import align, reorder
from stove_pl.perception.geometry import to_unit
from stove_pl.state import Detections, Objects, Terms


class Baseline(VideoModel):
    """A baseline is trained whole, in the stage `baseline`."""

    takes_actions = False

    @abstractmethod
    def objective(self, window: Tensor, actions: Tensor | None) -> Terms:
        """Give the loss of frames (B, T, C, H, W) in [0, 1], or without pixels of true states (B, T, O, 4)."""

    def recent(self, frames: Tensor) -> Tensor:
        """Give the stored frames that a prediction starts from, as floats (B, T, C, H, W) on the device."""
        return to_unit(frames[:, -GIVEN:].to(self.device))


class BoxBaseline(Baseline):
    """This baseline infers boxes from short clips. Its coordinates run from -1 to 1 along both sides of the frame."""

    @abstractmethod
    def boxes(self, frames: Tensor) -> Tensor:
        """Infer the centres and half extents (B, T, O, 4) in a few frames (B, T, C, H, W)."""

    def detect_clips(self, frames: Tensor) -> Detections:
        """Detect backwards in pieces, so that the objects have the order in which a prediction continues them."""
        pieces: list[Tensor] = []
        with self.inference():
            for end in range(frames.shape[1], 0, -GIVEN):
                boxes = self.boxes(self.recent(frames[:, :end]))
                pieces.append(reorder(boxes, align(boxes[:, -1:], pieces[-1][:, :1])) if pieces else boxes)
        return Detections.certain(self.as_objects(torch.cat(pieces[::-1], dim=1)))

    def as_objects(self, boxes: Tensor) -> Objects:
        """Convert boxes to our own coordinates."""
        position, half_extent = (boxes * boxes.new_tensor(self.spec.edge).repeat(2)).chunk(2, dim=-1)
        width, height = half_extent.chunk(2, dim=-1)
        return Objects(position, torch.cat([width, height / width], dim=-1), position[..., :0])
