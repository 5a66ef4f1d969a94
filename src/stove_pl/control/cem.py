"""The cross-entropy method, for discrete and continuous actions. Axes: B episodes, P plans, S steps."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from stove_pl.actions import ActionSpace
from stove_pl.control.simulators import Simulator


@dataclass
class CEM:
    """Each round of the cross-entropy method draws plans around the elites, the best so far, and around nothing.

    The distribution is a mixture over the elites and not one fitted to their mean, since the mean of going left and
    going right is neither. The elites outlast a step, so the search goes on where it stopped. Among equal plans the
    older wins, so an agent with nothing to gain follows one random plan through, which explores.
    """

    plans: int = 64
    rounds: int = 2
    elites: int = 4
    depth: int = 32
    discount: float = 0.97
    _kept: Tensor | None = field(default=None, init=False, repr=False)  # the elites (B, ·, S, ...) for the next step

    def __call__(self, simulator: Simulator, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
        space = simulator.space
        episodes, elites = torch.arange(len(state)).unsqueeze(1), self._kept
        if elites is None or len(elites) != len(state):
            elites = self._random(space, len(state), generator)[:, : self.elites]
        for _ in range(self.rounds):
            plans = self._around(elites, self._random(space, len(state), generator), generator)
            returns = simulator.returns(state, plans, self.discount).cpu()
            elites = plans[episodes, returns.argsort(dim=1, descending=True, stable=True)[:, : self.elites]]
        self._kept = torch.cat([elites[:, :, 1:], plans[:, -self.elites :, -1:]], dim=2)
        return elites[:, 0, 0].numpy()

    def _random(self, space: ActionSpace, episodes: int, generator: torch.Generator) -> Tensor:
        """Draw plans (B, P, S, ...) that hold each action for a while: some for about a step, and some throughout."""
        shape = (episodes, self.plans, self.depth)
        switching = self.depth ** -torch.rand(*shape[:2], 1, generator=generator)
        turn = (torch.rand(shape, generator=generator) < switching).cumsum(2).clamp(max=self.depth - 1)
        if not space.continuous:
            return torch.randint(space.width, shape, generator=generator).gather(2, turn)
        share = (1.5 * torch.rand(*shape, space.width, generator=generator) - 0.25).clamp(0, 1)  # a third at a bound
        return torch.lerp(torch.tensor(space.low), torch.tensor(space.high), share.take_along_dim(turn[..., None], 2))

    def _around(self, elites: Tensor, random: Tensor, generator: torch.Generator) -> Tensor:
        """Keep the elites. Then, up to two thirds of the plans, give an elite one stretch from a `random` plan."""
        shape, time = (*random.shape[:2], 1), torch.arange(self.depth)
        start = (self.depth * torch.rand(shape, generator=generator) ** 2).floor()
        length = ((2 * self.depth) ** torch.rand(shape, generator=generator)).floor()
        redrawn = (start <= time) & (time < start + length)
        redrawn[:, : self.elites], redrawn[:, 2 * self.plans // 3 :] = False, True
        parents = elites[:, torch.arange(self.plans) % self.elites]
        return random.where(redrawn.view(*redrawn.shape, *[1] * (random.ndim - 3)), parents)
