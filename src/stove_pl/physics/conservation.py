"""The one law that a model may impose on its rollouts, and the test that the training videos must pass for it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from stove_pl.state import State

SEGMENT = 16  # steps over which one level of the energy is read
SCATTER = 0.02  # the most that the logarithm of a level may typically stray from its clip's mean
TREND = 0.002  # and that of the last level from the first
SHARE_ASTRAY = 0.1  # the most of all the energy that may lie above or below its clip's mean level
RECENT = 5  # filtered states whose median is the energy to hold
LEAST_LEVEL = 1e-12  # keeps the logarithm finite, for scenes at rest
NO_ENERGY = 1e-18  # added to a divisor, for scenes at rest


def kinetic_energy(velocity: Tensor, mass: Tensor) -> Tensor:
    """Give Σ m v² (...), as the paper's figures do, for velocities (..., O, 2) and masses (..., O, 1)."""
    # The "kinetic energy" of docs/method.md.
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
        # The "energy level" of docs/method.md.
        energy = kinetic_energy(position.diff(dim=1), mass.unsqueeze(1))
        if energy.shape[1] < 2 * SEGMENT:
            self.imposed.fill_(False)
            return None
        # A step with a bounce in it is shorter than the speed, so the level is that of the longer steps.
        level = energy.unfold(1, SEGMENT, SEGMENT).quantile(0.75, dim=-1).clamp(min=LEAST_LEVEL).log()
        scatter = (level - level.mean(1, keepdim=True)).abs().median()
        trend = (level[:, -1] - level[:, 0]).median()
        # The medians alone would pass an object that rests, or rolls, for most of the time after its bounces.
        held = level.exp()
        astray = (held - held.mean(1, keepdim=True)).abs().sum() / held.sum()
        moves = held.median() > 2 * LEAST_LEVEL
        self.imposed.copy_((scatter < SCATTER) & (trend.abs() < TREND) & (astray < SHARE_ASTRAY) & moves)
        return float(trend) / (SEGMENT * (level.shape[1] - 1)) if self.imposed else None

    def anchor(self, states: Sequence[State], mass: Tensor) -> State:
        """Give the last of these filtered states, noting their median energy as the one to hold."""
        energies = torch.stack([kinetic_energy(state.velocity, mass) for state in states[-RECENT:]])
        median = energies.sort(dim=0).values[len(energies) // 2]
        excess = (median - energies[-1]) / (energies[-1] + NO_ENERGY)
        return replace(states[-1], energy_excess=excess.view(-1, 1, 1).expand_as(mass))

    def correction(self, start: State, mass: Tensor) -> Callable[[State], State]:
        """Give what rescales the speeds of the states after `start`: v' = v sqrt(E to hold / E of v)."""
        # The "energy correction" of docs/method.md.
        held = self.imposed * kinetic_energy(start.velocity, mass)
        if start.energy_excess is not None:
            held = held + held * start.energy_excess[:, 0, 0]
        holds, held = held > 0, held.clamp(min=NO_ENERGY)

        def correct(state: State) -> State:
            energy = kinetic_energy(state.velocity, mass) + NO_ENERGY
            scale = torch.where(holds, (held / energy).sqrt(), 1.0)
            return replace(state, velocity=state.velocity * scale.view(-1, 1, 1))

        return correct
