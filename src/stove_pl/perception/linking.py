"""The tracker `link`, which detects the objects in each frame alone and then links them."""

from typing import Any

import torch
from torch import Tensor

from stove_pl.numerics.assignment import assign, offsets, reorder
from stove_pl.numerics.networks import map_chunks
from stove_pl.perception.geometry import to_unit
from stove_pl.perception.protocols import Tracker
from stove_pl.state import Detections, VideoSpec


def link(detections: Detections) -> Detections:
    """Reorder each frame's objects (B, T, O, ...) to lie closest to the last frame's, by optimal assignment."""
    # The "linking" of docs/method.md.
    position = detections.position.mean.detach()
    # The best match between two frames does not depend on the order of either, so all are found at once.
    successors = assign(offsets(position[:, :-1], position[:, 1:]).square().sum(-1))
    orders = [torch.arange(position.shape[2], device=position.device).expand(len(position), -1)]
    for successor in successors.unbind(1):
        orders.append(successor.gather(1, orders[-1]))
    order = torch.stack(orders, dim=1)
    return detections.map(lambda field: reorder(field, order))


class LinkTracker(Tracker):
    """This tracker detects a fixed number of objects in each frame alone, and then links them."""

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()

    def forward(self, model: Any, frames: Tensor) -> Detections:
        chunks = frames.flatten(0, 1).split(model.chunk)
        found = map_chunks(lambda chunk: model.detect(to_unit(chunk.to(model.device))), chunks, like=model.bounds)
        return link(Detections.join(found, lambda parts: torch.cat(parts).unflatten(0, frames.shape[:2])))
