"""A dynamics network of your own: each object is accelerated by a learned function of its position."""

import torch
from torch import Tensor, nn

import stove_pl
from stove_pl.models import Dynamics
from stove_pl.state import Gaussian, Motion, State, VideoSpec


@stove_pl.register_dynamics("field")
class Field(Dynamics):
    def __init__(self, spec: VideoSpec, *, hidden: int = 32) -> None:
        super().__init__()
        self.network = nn.Sequential(nn.Linear(2, hidden), nn.SiLU(), nn.Linear(hidden, 2))

    def forward(self, state: State, action: Tensor | None) -> Motion:
        velocity = state.velocity + 0.05 * self.network(state.position)
        std = torch.full_like(velocity, 0.002)
        no_latents = Gaussian(state.latent, state.latent)
        return Motion(Gaussian(state.position + velocity, std), Gaussian(velocity, std), no_latents)
