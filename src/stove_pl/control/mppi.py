"""A sampling planner for discrete and continuous actions. Axes: B episodes, P plans, S steps."""

import os
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from stove_pl.actions import ActionSpace
from stove_pl.control.simulators import Simulator


@dataclass
class Sampling:
    plans: int = int(os.environ.get("P", 64))
    depth: int = int(os.environ.get("H", 32))
    discount: float = float(os.environ.get("G", 0.97))
    finalists: int = int(os.environ.get("F", 8))
    draws: int = int(os.environ.get("D", 4))
    _best: Tensor | None = field(default=None, init=False, repr=False)  # (B, S, ...), from the last step

    def __call__(self, simulator: Simulator, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        generator, space = torch.Generator().manual_seed(int(rng.integers(2**62))), simulator.space
        plans = self._held(space, len(state), generator)
        if self._best is not None and len(self._best) == len(state):
            plans = self._around(self._best, plans, generator)
        episodes = torch.arange(len(state)).unsqueeze(1)
        values = simulator.returns(state, plans, self.discount, 0, rng).cpu()
        order = values.argsort(dim=1, descending=True, stable=True)[:, : self.finalists]
        plans, values = plans[episodes, order], values[episodes, order]
        if self.draws:
            values = values / self.draws + simulator.returns(state, plans, self.discount, self.draws, rng).cpu()
        best = plans[episodes[:, 0], values.argmax(1)]
        self._best = torch.cat([best[:, 1:], plans[:, -1, -1:]], dim=1)
        return best[:, 0].numpy()

    def _held(self, space: ActionSpace, episodes: int, generator: torch.Generator) -> Tensor:
        """Random plans (B, P, S, ...) that hold each action for a while: some for about a step, some throughout."""
        shape = (episodes, self.plans, self.depth)
        switching = self.depth ** -torch.rand(*shape[:2], 1, generator=generator)
        turn = (torch.rand(shape, generator=generator) < switching).cumsum(2).clamp(max=self.depth - 1)
        if not space.continuous:
            return torch.randint(space.width, shape, generator=generator).gather(2, turn)
        share = (1.5 * torch.rand(*shape, space.width, generator=generator) - 0.25).clamp(0, 1)  # often at a bound
        return torch.lerp(torch.tensor(space.low), torch.tensor(space.high), share.take_along_dim(turn[..., None], 2))

    def _around(self, best: Tensor, fresh: Tensor, generator: torch.Generator) -> Tensor:
        """Make the first of the `fresh` plans the best so far, and half of them that plan with one stretch redrawn."""
        shape = (*fresh.shape[:2], 1)
        start = (self.depth * torch.rand(shape, generator=generator) ** 2).floor()
        length = (2 * self.depth) ** torch.rand(shape, generator=generator)
        time = torch.arange(self.depth)
        redrawn = (start <= time) & (time < start + length.floor())
        redrawn[:, 0], redrawn[:, self.plans // 2 :] = False, True
        return fresh.where(redrawn.view(*redrawn.shape, *[1] * (fresh.ndim - 3)), best.unsqueeze(1))
