"""The dynamics `rules` and the reward head `rules`: decision trees over places, motions, actions and contacts."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.perception.regions.boxes import MOST_KINDS
from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.rewards import RewardHead
from stove_pl.physics.rollout import Transition
from stove_pl.rules.kernels import measures, stepping
from stove_pl.rules.kernels.measures import AGE, AHEAD, HALF, KIND, PRESENT, REMEMBERED, VELOCITY, X
from stove_pl.rules.kernels.motions import term_count
from stove_pl.rules.kernels.stepping import Rules
from stove_pl.rules.learning.trees import MOST_NODES, MOST_PARTNERS, Forest
from stove_pl.rules.memory import latent_width
from stove_pl.state import Gaussian, Motion, State, VideoSpec

OWN_LATENTS = AHEAD - VELOCITY - 1  # the age and the earlier displacements


class RuleDynamics(Dynamics):
    """It runs on the CPU and has no gradients. `learning/` fits it."""

    takes_absent, changes_objects, remembers = True, True, REMEMBERED + 1
    questions: Tensor
    numbers: Tensor
    roots: Tensor
    weights: Tensor
    partners: Tensor  # padded with -1
    choices: Tensor  # the outcome's root, the value's root, and the steered kind

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.spec, self.latents = spec, latent_width(spec)
        self.register_buffer("questions", torch.zeros(MOST_NODES, 4, dtype=torch.int32))
        self.register_buffer("numbers", torch.zeros(MOST_NODES, 6))
        self.register_buffer("roots", torch.zeros(MOST_KINDS, stepping.TREES, dtype=torch.int32))
        self.register_buffer("weights", torch.zeros(MOST_KINDS, 2, term_count(spec.actions, MOST_PARTNERS)))
        self.register_buffer("partners", -torch.ones(MOST_PARTNERS, dtype=torch.int32))
        self.register_buffer("choices", torch.zeros(3, dtype=torch.int32))
        self.rules = Forest(spec, np.zeros(0, np.int32)).rules

    @property
    def rules(self) -> Rules:
        partners = self.partners.numpy(force=True)
        partners = partners[partners >= 0]
        weights = self.weights.numpy(force=True)[..., : term_count(self.spec.actions, len(partners))].copy()
        questions, numbers, roots = (table.numpy(force=True) for table in (self.questions, self.numbers, self.roots))
        outcome, value, steered = self.choices.tolist()
        return Rules(questions, numbers, roots, outcome, value, steered, weights, partners, 1 / self.spec.pixel)

    @rules.setter
    def rules(self, rules: Rules) -> None:
        for name in ("questions", "numbers", "roots"):
            getattr(self, name).copy_(torch.from_numpy(getattr(rules, name)))
        self.choices.copy_(torch.tensor([rules.outcome, rules.value, rules.steered]))
        self.weights.zero_()[..., : rules.weights.shape[2]] = torch.from_numpy(rules.weights)
        self.partners.fill_(-1)[: len(rules.partners)] = torch.from_numpy(rules.partners)

    def forward(self, state: State, action: Tensor | None) -> Motion:
        objects, actions = self.worlds(state, action)
        following, deviations, _ = stepping.step_all(self.rules, objects, actions)
        after, pixel = state.position.new_tensor(following), self.spec.pixel
        std = pixel * state.position.new_tensor(deviations)
        acted = state.latent.new_tensor(actions[:, None, : self.latents - OWN_LATENTS]).expand(*after.shape[:2], -1)
        latent = torch.cat([after[..., AGE, None], pixel * after[..., VELOCITY + 2 : AHEAD], acted], dim=-1)
        present, kind = after[..., PRESENT, None], after[..., KIND, None]
        half = after[..., HALF:AGE]
        size = torch.stack([pixel * half[..., 0], half[..., 1] / half[..., 0]], dim=-1)
        return Motion(
            Gaussian(pixel * after[..., X:HALF] - after.new_tensor(self.spec.edge), std),
            Gaussian(pixel * after[..., VELOCITY : VELOCITY + 2], std),
            *(Gaussian(exact, torch.zeros_like(exact)) for exact in (latent, present, kind, size)),
        )

    def worlds(self, state: State, action: Tensor | None) -> tuple[np.ndarray, np.ndarray]:
        """The kernels' objects (B, O, COLUMNS) and actions (B, REMEMBERED × A)."""
        latent, pixel = state.latent.numpy(force=True), self.spec.pixel
        objects = np.zeros((*latent.shape[:2], measures.COLUMNS), np.float32)
        objects[..., KIND] = state.kind.numpy(force=True)[..., 0].clip(0, MOST_KINDS - 1)
        objects[..., PRESENT] = state.present.numpy(force=True)[..., 0] > 0
        objects[..., X:HALF] = (state.position.numpy(force=True) + self.spec.edge) / pixel
        objects[..., HALF:AGE] = state.half_extent.numpy(force=True) / pixel
        objects[..., AGE] = latent[..., 0]
        objects[..., VELOCITY : VELOCITY + 2] = state.velocity.numpy(force=True) / pixel
        objects[..., VELOCITY + 2 : AHEAD] = latent[..., 1:OWN_LATENTS] / pixel
        actions = np.zeros((len(latent), REMEMBERED * self.spec.actions), np.float32)
        if action is not None:
            actions[:, : self.spec.actions] = self.spec.action_space.encode(action).numpy(force=True)
        actions[:, self.spec.actions :] = latent[:, 0, OWN_LATENTS:]
        return objects, actions


class RuleReward(RewardHead):
    """Its trees are among those of the dynamics."""

    def __init__(self, spec: VideoSpec, dynamics: Any) -> None:
        super().__init__(spec)
        self.space = spec.action_space
        self._dynamics: list[RuleDynamics] = [dynamics]  # in a list, so that it is not stored twice

    def forward(self, state: State, action: Tensor | None, following: State) -> Tensor:
        reward, goes_on = self.expect(state, action, following)
        return torch.stack([self._share(reward), 1 - goes_on][: self.outputs], dim=-1).logit(1e-6)

    def expect(self, state: State, action: Tensor | None, following: State) -> tuple[Tensor, Tensor]:
        (dynamics,) = self._dynamics
        outcomes = state.position.new_tensor(stepping.step_all(dynamics.rules, *dynamics.worlds(state, action))[2])
        return outcomes[:, 0], 1 - outcomes[:, 1]

    def returns(self, transition: Transition, state: State, plans: Tensor, discount: float) -> Tensor:
        """In one kernel, and with the learned value of where each plan ends."""
        (dynamics,) = self._dynamics
        rules = dynamics.rules
        encoded = self.space.encode(plans).contiguous().numpy(force=True)
        worlds = zip(*dynamics.worlds(state, None), encoded, strict=True)
        totals = [stepping.returns(rules, *world, discount) for world in worlds]
        return state.position.new_tensor(np.stack(totals))
