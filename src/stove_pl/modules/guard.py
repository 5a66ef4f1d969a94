"""Skipping the steps whose loss or gradient is not finite, without making a GPU wait for the host."""

import torch
from torch import Tensor


class StepGuard:
    """It counts such steps in tensors on the loss's device. Reading a count waits for that device, so do it seldom."""

    def __init__(self, skipped: int = 0) -> None:
        self._skipped, self._in_a_row = torch.tensor(skipped), torch.tensor(0)
        self._finite = torch.tensor(True)

    @property
    def skipped(self) -> int:
        return int(self._skipped)

    @property
    def in_a_row(self) -> int:
        return int(self._in_a_row)

    def note(self, value: Tensor) -> None:
        """Note a loss or a gradient's norm of the step that is under way."""
        self._finite = value.isfinite() & self._finite

    def close_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Take a bad step's gradient away. On a CPU the step then changes nothing; elsewhere only momentum acts."""
        is_bad, self._finite = ~self._finite, torch.tensor(True)
        self._skipped, self._in_a_row = is_bad + self._skipped, is_bad * (self._in_a_row + 1)
        if not is_bad.is_cpu:
            for parameter in (parameter for group in optimizer.param_groups for parameter in group["params"]):
                if parameter.grad is not None:
                    parameter.grad.masked_fill_(is_bad, 0)
        elif is_bad:
            optimizer.zero_grad(set_to_none=True)
