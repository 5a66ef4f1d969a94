"""Optimal assignment between two sets of objects, which is the problem that the Hungarian algorithm solves."""

from functools import cache
from itertools import permutations

import numpy as np
import torch
from torch import Tensor

MOST_OBJECTS_TO_ENUMERATE = 5
PROHIBITIVE = 1e12  # the cost that stands for NaN and infinity


def assign(cost: Tensor) -> Tensor:
    """Give, for costs (..., O, O), each row's column (..., O). Many objects take SciPy's Jonker-Volgenant solver."""
    objects = cost.shape[-1]
    cost = cost.detach().nan_to_num(PROHIBITIVE, posinf=PROHIBITIVE)
    if objects <= MOST_OBJECTS_TO_ENUMERATE:  # one batched search, which stays on the device
        orders = _orders(objects, cost.device)
        totals = cost[..., torch.arange(objects, device=cost.device), orders].sum(-1)
        return orders[totals.argmin(-1).flatten()].view(cost.shape[:-1])

    from scipy.optimize import linear_sum_assignment

    columns = [linear_sum_assignment(matrix)[1] for matrix in cost.reshape(-1, objects, objects).cpu().numpy()]
    return torch.from_numpy(np.array(columns, dtype=np.int64)).view(cost.shape[:-1]).to(cost.device)


@cache
@torch.inference_mode(False)  # the result outlasts its caller's mode
def _orders(objects: int, device: torch.device) -> Tensor:
    return torch.tensor(list(permutations(range(objects))), device=device)


def offsets(rows: Tensor, columns: Tensor) -> Tensor:
    """Give all differences (..., O, O, 2) between two sets of vectors (..., O, 2)."""
    return rows.unsqueeze(-2) - columns.unsqueeze(-3)


def reorder(values: Tensor, order: Tensor) -> Tensor:
    """Pick the objects `order` (..., O) from `values` (..., O, D). Leading axes of `order` may be 1."""
    return values.gather(-2, order.unsqueeze(-1).expand(*values.shape))


def align(tracked: Tensor, true: Tensor) -> Tensor:
    """Give the order (B, 1, O) of tracked objects (B, T, O, 2) that lies closest to the true ones over all frames."""
    return assign(offsets(true, tracked).norm(dim=-1).sum(1, keepdim=True))
