"""The filter `direct`, whose state is what was seen in the last few frames."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional as F

from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.filters import Filter, Posterior, Step
from stove_pl.rules.kernels.measures import REMEMBERED
from stove_pl.state import Detections, Gaussian, Motion, State, VideoSpec


def latent_width(spec: VideoSpec) -> int:
    """An object's age, its earlier displacements, and the earlier actions."""
    return 1 + (REMEMBERED - 1) * (2 + spec.actions)


def remembering(seen: Detections, actions: Tensor) -> State:
    """The states (B, T, O, ...) of linked detections, with the encoded actions (B, T - 1, A) between them.

    The age counts an object's displacements, up to REMEMBERED. Those before its first are taken to equal the first.
    """
    objects = seen.draw(sample=False)
    present = objects.present
    frames = present.shape[1]
    positions, presences = (F.pad(field, (0, 0, 0, 0, REMEMBERED, 0)) for field in (objects.position, present))
    steps = positions.diff(dim=1)
    actions = F.pad(actions, (0, 0, REMEMBERED, 0))
    known, age = present > 0, torch.zeros_like(present)
    moves, earlier_actions = [torch.zeros_like(objects.position)], []
    for first in reversed(range(REMEMBERED)):
        during = slice(first, first + frames)
        known = known & (presences[:, during] > 0)
        age = age + known
        moves.append(steps[:, during].where(known, moves[-1]))
        earlier_actions.append(actions[:, during])
    acted = torch.cat(earlier_actions[:-1], dim=-1).unsqueeze(2).expand(-1, -1, present.shape[2], -1)
    return State(**objects.fields(), velocity=moves[1], latent=torch.cat([age, *moves[2:], acted], dim=-1))


class DirectFilter(Filter):
    """Trusts the detections, which in a game are exact, and so needs no dynamics."""

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.space = spec.action_space

    def run(
        self, dynamics: Dynamics, seen: Detections, moved: Gaussian, actions: Tensor | None, sample: bool
    ) -> Iterator[Step]:
        none = moved.mean.new_zeros(*moved.mean.shape[:2], self.space.width)
        encoded = none if actions is None else self.space.encode(actions[:, : none.shape[1]])
        return map(Step, remembering(seen, encoded).frames()[1:])

    def forward(self, last: State, predicted: Motion, seen: Detections, moved: Gaussian, frame: int) -> Posterior:
        return Posterior(Motion(seen.position, moved, predicted.latent), seen.size, seen.appearance)
