"""The one law that a model may impose on its rollouts, and the test that the training videos must pass for it."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from stove_pl.state import State

SEGMENT = 16  # steps over which one level of the energy is read
SCATTER, TREND = 0.02, 0.002  # the most that a level may typically stray from its clip's, and the last from the first
RECENT = 5  # filtered states whose median is the energy to hold


def kinetic_energy(velocity: Tensor, mass: Tensor) -> Tensor:
    """Twice the usual, as in the paper's figures: (...) for velocities (..., O, 2) and masses (..., O, 1)."""
    return (mass * velocity.square()).sum((-2, -1))


class Conservation(nn.Module):
    """If kinetic energy is constant in the training videos, rollouts rescale all speeds to keep it so."""

    imposed: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("imposed", torch.tensor(False))

    def test(self, position: Tensor, mass: Tensor) -> float | None:
        """Decide from detections (N, T, O, 2) with masses (N, O, 1). Clips too short to tell do not pass.

        If they pass, this gives the little trend that they do have: the relative change of the energy per frame.
        """
        energy = kinetic_energy(position.diff(dim=1), mass.unsqueeze(1))
        if energy.shape[1] < 2 * SEGMENT:
            self.imposed.fill_(False)
            return None
        # A step with a bounce in it is shorter than the speed, so the level is that of the longer steps.
        level = energy.unfold(1, SEGMENT, SEGMENT).quantile(0.75, dim=-1).clamp(min=1e-12).log()
        scatter = (level - level.mean(1, keepdim=True)).abs().median()
        trend = (level[:, -1] - level[:, 0]).median()
        self.imposed.copy_((scatter < SCATTER) & (trend.abs() < TREND))
        return float(trend) / (SEGMENT * (level.shape[1] - 1)) if self.imposed else None

    def level(self, states: Iterable[State], mass: Tensor) -> Tensor:
        """The energy (B) to hold after these filtered states; 0 if none is imposed."""
        energies = torch.stack([kinetic_energy(state.velocity, mass) for state in states])
        return self.imposed * energies.sort(dim=0).values[len(energies) // 2]

    @staticmethod
    def restore(state: State, mass: Tensor, energy: Tensor) -> State:
        """Give each sequence its `energy` (B), unless that is 0."""
        scale = torch.where(energy > 0, (energy / (kinetic_energy(state.velocity, mass) + 1e-20)).sqrt(), 1.0)
        return State(**vars(state) | {"velocity": state.velocity * scale.view(-1, 1, 1)})
