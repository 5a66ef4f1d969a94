"""The paper's linear baseline."""

import torch
from torch import Tensor


def extrapolate(positions: Tensor, steps: int, bounds: Tensor) -> Tensor:
    """Continue the last displacement of positions (B, T, O, 2). Objects stick to `bounds`, the lowest and highest."""
    last, before = positions[:, -1:], positions[:, -2:-1]
    time = torch.arange(1, steps + 1, device=positions.device).view(-1, 1, 1)
    return (last + time * (last - before)).clamp(*bounds)
