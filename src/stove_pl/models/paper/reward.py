"""The paper's reward head."""

from typing import Any

from torch import Tensor, nn

from stove_pl.errors import StoveError
from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.rewards import RewardHead
from stove_pl.state import State, VideoSpec


class SharedReward(RewardHead):
    """The paper's head, H1 to H5, on the graph network's own encoding of the interactions."""

    def __init__(self, spec: VideoSpec, dynamics: Dynamics) -> None:
        super().__init__(spec)
        if not dynamics.shared_width:
            raise StoveError("model.reward 'shared' reads the 'graph' dynamics' features; set --model.reward=pair")
        self.features: Any = dynamics.features
        width = dynamics.shared_width
        self.each = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width))
        self.together = nn.Sequential(
            *(nn.Linear(width, width // 2), nn.ReLU(), nn.Linear(width // 2, width // 4), nn.ReLU()),
            nn.Linear(width // 4, self.outputs),
        )

    def forward(self, state: State, action: Tensor | None, following: State) -> Tensor:
        return self.together(self.each(self.features(state, action)).sum(1))
