"""The learned effect of an action: it brakes each object and pushes it, by its traits."""

import numpy as np
from torch import Tensor

from stove_pl.actions import ActionSpace
from stove_pl.numerics.networks import RowMLP, array, packed
from stove_pl.physics.laws import Parts
from stove_pl.physics.terms.bodies import Bodies, NetworkTerm, Operator, Scales
from stove_pl.physics.terms.force_kernel import steer


class Actuation(NetworkTerm):
    name, equation, phase = "action network", "v′ = (1 − brake) v + push, from network(action, traits)", "action"

    def __init__(self, traits: int, hidden: int, space: ActionSpace) -> None:
        super().__init__()
        self.space, self.network = space, RowMLP(traits + space.width, hidden, hidden, 3)

    def forward(
        self, scales: Scales, learned: Parts, position: Tensor, velocity: Tensor, bodies: Bodies, action: Tensor
    ) -> Tensor:
        chosen = self.space.encode(action).T.unsqueeze(1).expand(-1, velocity.shape[1], -1)
        push, brake = self.network(bodies.traits, chosen.to(velocity.dtype)).split([2, 1])
        return (1 - brake) * velocity + scales.speed * push

    def on_kernel(self, scales: Scales, learned: Parts) -> Operator:
        """Give the term on arrays. The kernel takes discrete actions only."""
        network, speed = packed(self.network), float(scales.speed)

        def act(position: np.ndarray, velocity: np.ndarray, bodies: Bodies, action: Tensor) -> np.ndarray:
            steer(velocity, bodies.traits, array(action), network, speed)
            return velocity

        return act
