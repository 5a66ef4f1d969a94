"""The paper's dynamics: its graph network, as STOVE uses it and as its supervised baseline does."""

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor

from stove_pl.models.dynamics.graph_network import GraphNetwork
from stove_pl.models.parts import Dynamics
from stove_pl.state import Gaussian, Motion, State, VideoSpec

POSITION_STD, OTHER_STD = 0.3, 0.04  # the largest deviations of the proposal
VELOCITY_SCALE = 10.0  # of the supervised baseline's states


class GraphDynamics(Dynamics):
    """The first half of the network's output gives the means, and the second the deviations."""

    def __init__(
        self, spec: VideoSpec, *, latents: NonNegativeInt = 12, velocity: bool = True, hidden: PositiveInt = 32
    ) -> None:
        super().__init__()
        self.latents, self.velocities = latents, 2 * velocity
        self.state_width = 2 + self.velocities + latents
        if hidden < 2 * self.state_width:
            raise ValueError(f"{latents} latents need model.dynamics.hidden={2 * self.state_width} or more")
        self.network = GraphNetwork(spec, self.state_width, hidden, raw=2)
        self.shared_width = hidden

    def forward(self, state: State, action: Tensor | None) -> Motion:
        output = self.network(_flat(state), state.appearance, action).sigmoid()
        mean, std = (half[..., : self.state_width] for half in output.chunk(2, dim=-1))
        step, velocity, latent = (2 * mean - 1).split([2, self.velocities, self.latents], dim=-1)
        position_std, velocity_std, latent_std = std.split([2, self.velocities, self.latents], dim=-1)
        return Motion(
            position=Gaussian(state.position + step, POSITION_STD * position_std),
            velocity=Gaussian(velocity, OTHER_STD * velocity_std),
            latent=Gaussian(latent, OTHER_STD * latent_std),
        )

    def features(self, state: State, action: Tensor | None) -> Tensor:
        return self.network.features(_flat(state), state.appearance, action)


class PlainGraphDynamics(Dynamics):
    """Half as wide, since it gives no deviations of its own. Its outputs are unbounded, and it sees raw velocities."""

    def __init__(self, spec: VideoSpec, *, latents: NonNegativeInt = 12) -> None:
        super().__init__()
        self.latents = latents
        self.network = GraphNetwork(spec, 4 + latents, 4 + latents, raw=4)

    def forward(self, state: State, action: Tensor | None) -> Motion:
        output = self.network(_flat(state, VELOCITY_SCALE), state.appearance, action)
        step, velocity, latent = output.split([2, 2, self.latents], dim=-1)
        means = state.position + step, velocity / VELOCITY_SCALE, latent
        return Motion(*(Gaussian(mean, torch.full_like(mean, OTHER_STD)) for mean in means))


def _flat(state: State, velocity_scale: float = 1.0) -> Tensor:
    return torch.cat([state.position, velocity_scale * state.velocity, state.latent], dim=-1)
