"""The paper's graph network with attention, f(g(z) + Σ α(z, z') h(z, z')). Comments name its appendix's layers.

It serves as the dynamics of STOVE, and of the paper's supervised baseline.
"""

from itertools import pairwise
from typing import Any

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.errors import StoveError
from stove_pl.numerics.vectors import dot
from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.rewards import RewardHead
from stove_pl.state import Gaussian, Motion, State, VideoSpec

ACTION_WIDTH = 4  # of an action's embedding, for each object
POSITION_STD = 0.3  # the largest deviation of a proposed position
OTHER_STD = 0.04  # and of a velocity or a latent
VELOCITY_SCALE = 10.0  # of the supervised baseline's states


class GraphNetwork(nn.Module):
    """It maps states (B, O, inputs), which start with the position, to (B, O, width).

    The first `raw` numbers of a state replace as many of its encoded features.
    """

    others: Tensor  # for each object in turn, the indices of all others

    def __init__(self, spec: VideoSpec, inputs: int, width: int, raw: int) -> None:
        super().__init__()
        self.action_space, self.width, self.raw = spec.action_space, width, raw
        others = (1 - torch.eye(spec.objects)).nonzero()[:, 1]
        self.register_buffer("others", others, persistent=False)
        self.embed_action = nn.Linear(spec.actions, spec.objects * ACTION_WIDTH) if spec.actions else None
        self.encode = nn.Linear(inputs + (ACTION_WIDTH + spec.appearance if spec.actions else 0), width)
        self.own = _layers(width, width, width)
        self.pair = nn.Linear(2 * width + 1, 4 * width)  # C2 and A1, side by side
        self.relation = _layers(2 * width, width, width)
        self.attention = _layers(2 * width, width, 1)
        self.effect = _layers(width, width, width, width)
        self.decode = _layers(2 * width, width, width)

    def forward(self, state: Tensor, appearance: Tensor, action: Tensor | None) -> Tensor:
        encoded = self._encode(state, appearance, action)
        effect = self.effect[0](self._influences(encoded)).tanh()  # D2
        effect = self.effect[2](effect + self.effect[1](effect).tanh())  # D3, and one more layer in the authors' code
        output = self.decode[0](torch.cat([effect, encoded], dim=-1)).tanh()  # D4
        return (output + self.decode[1](output)).to(state.dtype)  # D5

    def features(self, state: Tensor, appearance: Tensor, action: Tensor | None) -> Tensor:
        """Give the paper's D1, which its reward head shares."""
        return self._influences(self._encode(state, appearance, action))

    def _encode(self, state: Tensor, appearance: Tensor, action: Tensor | None) -> Tensor:
        """Apply the paper's layer S1."""
        if self.embed_action is not None and action is not None:
            embedded = self.embed_action(self.action_space.encode(action).to(state.dtype))
            state = torch.cat([state, embedded.unflatten(-1, (-1, ACTION_WIDTH)), appearance], dim=-1)
        return torch.cat([state[..., : self.raw], self.encode(state)[..., self.raw :]], dim=-1)

    def _influences(self, encoded: Tensor) -> Tensor:
        own = F.leaky_relu(self.own[0](encoded))  # S2
        return own + self.own[1](own) + self._interactions(encoded)  # S3, D1

    def _interactions(self, encoded: Tensor) -> Tensor:
        sequences, objects, width = encoded.shape
        other = encoded.index_select(1, self.others).view(sequences, objects, objects - 1, width)
        this = encoded.unsqueeze(2).expand_as(other)
        offset = (this - other)[..., :2]
        pairs = torch.cat([this, other, dot(offset, offset)], dim=-1)  # C1
        relation, attention = F.leaky_relu(self.pair(pairs)).chunk(2, dim=-1)  # C2, A1
        relation = F.leaky_relu(self.relation[0](relation))  # C3
        relation = relation + self.relation[1](relation)  # C4
        attention = self.attention[1](F.leaky_relu(self.attention[0](attention))).exp()  # A2, A3
        return (relation * attention).sum(2)  # R1, R2


def _layers(*widths: int) -> nn.ModuleList:
    return nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(widths))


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
    """It gives no deviations, and so is half as wide. Its outputs are unbounded, and it sees raw velocities."""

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


class SharedReward(RewardHead):
    """The paper's head, H1 to H5, works on the graph network's own encoding of the interactions."""

    def __init__(self, spec: VideoSpec, dynamics: Dynamics) -> None:
        super().__init__(spec)
        if not dynamics.shared_width:
            raise StoveError("model.reward 'shared' reads the 'graph' dynamics' features; set --model.reward=pair")
        self.features: Any = dynamics.features
        width = dynamics.shared_width
        self.each = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width))
        self.together = nn.Sequential(
            nn.Linear(width, width // 2),
            nn.ReLU(),
            nn.Linear(width // 2, width // 4),
            nn.ReLU(),
            nn.Linear(width // 4, self.outputs),
        )

    def forward(self, state: State, action: Tensor | None, following: State) -> Tensor:
        return self.together(self.each(self.features(state, action)).sum(1))
