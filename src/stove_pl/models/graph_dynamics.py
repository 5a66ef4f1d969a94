"""The paper's dynamics: a graph network with attention, f(g(z) + Σ α(z, z') h(z, z')).

Comments name the layers as the paper's appendix does.
"""

from itertools import pairwise

import torch
from pydantic import NonNegativeInt
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.matching import offsets
from stove_pl.models.layers import dot
from stove_pl.models.parts import Dynamics
from stove_pl.state import Gaussian, Motion, State, VideoSpec

ACTION_WIDTH = 4
POSITION_STD, OTHER_STD = 0.3, 0.04  # the largest deviations of the proposal


class GraphDynamics(Dynamics):
    def __init__(self, spec: VideoSpec, *, latents: NonNegativeInt = 12) -> None:
        super().__init__()
        self.latents, self.actions = latents, spec.actions
        self.width = width = 2 * (4 + latents)
        control = ACTION_WIDTH + spec.appearance if spec.actions else 0
        self.embed_action = nn.Linear(spec.actions, spec.objects * ACTION_WIDTH) if spec.actions else None
        self.encode = nn.Linear(4 + latents + control, width)
        self.own = _layers(width, width, width)
        self.relation = _layers(2 * width + 1, 2 * width, width, width)
        self.attention = _layers(2 * width + 1, 2 * width, width, 1)
        self.effect = _layers(width, width, width, width)
        self.decode = _layers(2 * width, width, width)

    def forward(self, state: State, action: Tensor | None) -> Motion:
        encoded = self._encode(state, action)
        effect = self.effect[0](self._influences(encoded, state.position)).tanh()  # D2
        effect = self.effect[2](effect + self.effect[1](effect).tanh())  # D3, and one more layer in the authors' code
        output = self.decode[0](torch.cat([effect, encoded], dim=-1)).tanh()  # D4
        output = output + self.decode[1](output)  # D5

        mean, std = output.to(state.position.dtype).sigmoid().chunk(2, dim=-1)
        step, velocity, latent = (2 * mean - 1).split([2, 2, self.latents], dim=-1)
        position_std, velocity_std, latent_std = std.split([2, 2, self.latents], dim=-1)
        return Motion(
            position=Gaussian(state.position + step, POSITION_STD * position_std),
            velocity=Gaussian(velocity, OTHER_STD * velocity_std),
            latent=Gaussian(latent, OTHER_STD * latent_std),
        )

    def features(self, state: State, action: Tensor | None) -> Tensor:
        """D1, (B, O, width), which the paper's reward head shares."""
        return self._influences(self._encode(state, action), state.position)

    def _influences(self, encoded: Tensor, position: Tensor) -> Tensor:
        own = F.leaky_relu(self.own[0](encoded))  # S2
        return own + self.own[1](own) + self._interactions(encoded, position)  # S3, D1

    def _encode(self, state: State, action: Tensor | None) -> Tensor:
        """S1, with the raw position in place of the first two features."""
        inputs = [state.position, state.velocity, state.latent]
        if self.embed_action is not None and action is not None:
            embedded = self.embed_action(F.one_hot(action, self.actions).to(state.position.dtype))
            inputs += [embedded.unflatten(-1, (-1, ACTION_WIDTH)), state.appearance]
        return torch.cat([state.position, self.encode(torch.cat(inputs, dim=-1))[..., 2:]], dim=-1)

    def _interactions(self, encoded: Tensor, position: Tensor) -> Tensor:
        offset = offsets(position, position)
        this, other = torch.broadcast_tensors(encoded.unsqueeze(2), encoded.unsqueeze(1))
        pairs = torch.cat([this, other, dot(offset, offset)], dim=-1)  # C1
        relation = F.leaky_relu(self.relation[1](F.leaky_relu(self.relation[0](pairs))))  # C2, C3
        relation = relation + self.relation[2](relation)  # C4
        attention = F.leaky_relu(self.attention[1](F.leaky_relu(self.attention[0](pairs))))  # A1, A2
        attention = self.attention[2](attention).exp()  # A3
        others = 1 - torch.eye(position.shape[1], device=position.device).unsqueeze(-1)
        return (relation * (attention * others)).sum(2)  # R1, R2


def _layers(*widths: int) -> nn.ModuleList:
    return nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(widths))
