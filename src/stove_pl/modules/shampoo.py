"""The Shampoo optimiser, with Adam's step length grafted onto it."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

BETAS = (0.9, 0.95)  # the decay of the running means of the gradient, and of its products
EPSILON = 1e-8
DAMPING = 1e-5  # added to the eigenvalues of a factor, as a share of their sum
FIRST = 10  # the step at which the inverse roots are first computed
EVERY = 5  # steps after which they are computed again
WIDEST = 256  # side of a matrix that is preconditioned


class Shampoo(torch.optim.Optimizer):
    """Each of `matrices` moves in the direction of Shampoo (Gupta et al., 2018), as far as Adam would move it.

    With running means M of a matrix's gradient G, L of G Gᵀ and R of Gᵀ G, that direction is L^(-1/2) M R^(-1/2). It
    undoes the correlations between a layer's inputs, which are strong in glimpses and in features of one distance.
    """

    def __init__(self, parameters: Iterable[Tensor], lr: float, matrices: Iterable[Tensor]) -> None:
        super().__init__(parameters, {"lr": lr})
        self.matrices = {matrix for matrix in matrices if 0 < min(matrix.shape) <= max(matrix.shape) <= WIDEST}

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for group in self.param_groups:
            parameters = [parameter for parameter in group["params"] if parameter.grad is not None]
            if parameters:
                with torch.autocast(parameters[0].device.type, enabled=False):
                    torch._foreach_add_(parameters, self._updates(parameters), alpha=-group["lr"])
        return loss

    def _updates(self, parameters: list[Any]) -> list[Tensor]:
        states = [self._state_of(parameter) for parameter in parameters]
        gradients = [parameter.grad for parameter in parameters]
        means, squares = ([state[name] for state in states] for name in ("mean", "square"))
        torch._foreach_lerp_(means, gradients, 1 - BETAS[0])
        torch._foreach_lerp_(squares, torch._foreach_mul(gradients, gradients), 1 - BETAS[1])

        # Adam's update is M / (sqrt(V) + ε), with both means corrected for having started at zero.
        scales = torch._foreach_sqrt(torch._foreach_div(squares, [1 - BETAS[1] ** state["step"] for state in states]))
        torch._foreach_add_(scales, EPSILON)
        torch._foreach_mul_(scales, [1 - BETAS[0] ** state["step"] for state in states])
        updates = torch._foreach_div(means, scales)
        return [
            _preconditioned(update, gradient, state) if "left" in state else update
            for update, gradient, state in zip(updates, gradients, states, strict=True)
        ]

    def _state_of(self, parameter: Tensor) -> dict[str, Any]:
        state = self.state[parameter]
        if not state:
            state |= {"step": 0, "mean": torch.zeros_like(parameter), "square": torch.zeros_like(parameter)}
            if parameter in self.matrices:
                state["left"], state["right"] = (parameter.new_zeros(side, side) for side in parameter.shape)
        state["step"] += 1
        return state


def _preconditioned(update: Tensor, gradient: Tensor, state: dict[str, Any]) -> Tensor:
    state["left"].addmm_(gradient, gradient.T, beta=BETAS[1], alpha=1 - BETAS[1])
    state["right"].addmm_(gradient.T, gradient, beta=BETAS[1], alpha=1 - BETAS[1])
    if state["step"] < FIRST:
        return update
    if (state["step"] - FIRST) % (EVERY * (1 + max(gradient.shape) // 128)) == 0:  # less often where it costs more
        state["left_root"], state["right_root"] = _inverse_root(state["left"]), _inverse_root(state["right"])
    direction = state["left_root"] @ state["mean"] @ state["right_root"]
    return direction * (update.norm() / (direction.norm() + 1e-30))


def _inverse_root(factor: Tensor) -> Tensor:
    """Decompose on the CPU, which is quicker for matrices this small, and in float64, where that cannot fail."""
    matrix = factor.cpu().double()
    values, vectors = torch.linalg.eigh(matrix / (matrix.trace() + 1e-60) + DAMPING * torch.eye(len(matrix)))
    return ((vectors * values.clamp(min=DAMPING).rsqrt()) @ vectors.T).to(factor)
