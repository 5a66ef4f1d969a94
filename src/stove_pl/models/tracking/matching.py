"""Optimal assignment between two sets of objects, and the tracker that links frames by it."""

from functools import cache
from itertools import permutations
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.models.inputs import to_unit
from stove_pl.models.parts import Tracker
from stove_pl.state import Detections, VideoSpec

MOST_OBJECTS_TO_ENUMERATE = 5


def assign(cost: Tensor) -> Tensor:
    """For costs (..., O, O), the column (..., O) of each row such that the total is least."""
    objects = cost.shape[-1]
    cost = cost.detach().nan_to_num(1e12, posinf=1e12)
    if objects <= MOST_OBJECTS_TO_ENUMERATE:  # one batched search, which stays on the device
        orders = _orders(objects).to(cost.device)
        totals = cost[..., torch.arange(objects, device=cost.device), orders].sum(-1)
        return orders[totals.argmin(-1).flatten()].view(cost.shape[:-1])

    from scipy.optimize import linear_sum_assignment

    columns = [linear_sum_assignment(matrix)[1] for matrix in cost.reshape(-1, objects, objects).cpu().numpy()]
    return torch.from_numpy(np.array(columns, dtype=np.int64)).view(cost.shape[:-1]).to(cost.device)


@cache
def _orders(objects: int) -> Tensor:
    return torch.tensor(list(permutations(range(objects))))


def offsets(rows: Tensor, columns: Tensor) -> Tensor:
    """All differences (..., O, O, 2) between two sets of vectors (..., O, 2)."""
    return rows.unsqueeze(-2) - columns.unsqueeze(-3)


def reorder(values: Tensor, order: Tensor) -> Tensor:
    """Pick the objects `order` (..., O) from `values` (..., O, D). Leading axes of `order` may be 1."""
    return values.gather(-2, order.unsqueeze(-1).expand(*values.shape))


def link(detections: Detections) -> Detections:
    """Reorder the objects of each frame (B, T, O, ...) to lie closest to those of the frame before."""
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
    """Detects a fixed number of objects in each frame alone, and then links them."""

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()

    def forward(self, model: Any, frames: Tensor) -> Detections:
        found = [model.detect(to_unit(chunk.to(model.device))) for chunk in frames.flatten(0, 1).split(model.chunk)]
        return link(Detections.join(found, lambda parts: torch.cat(parts).unflatten(0, frames.shape[:2])))


def align(tracked: Tensor, true: Tensor) -> Tensor:
    """The order (B, 1, O) of tracked objects (B, T, O, 2) that lies closest to the true ones over all T frames."""
    return assign(offsets(true, tracked).norm(dim=-1).sum(1, keepdim=True))
