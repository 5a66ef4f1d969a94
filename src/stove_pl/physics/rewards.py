"""p(r | z, a): what a step earns, and whether it ends the episode."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.numerics.networks import RowMLP, array, kernels_apply, packed, squash
from stove_pl.numerics.vectors import dot, length
from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.rewards_kernel import BEND_GAIN, BEND_LIMIT, GAP_SCALES, reward_logits
from stove_pl.physics.rollout import Transition, unroll
from stove_pl.physics.terms.bodies import XY, members, pair_traits, reverse
from stove_pl.state import Outcomes, State, VideoSpec

HIDDEN = 32  # units of each network's hidden layer
POOLED = 8  # features of an object or a pair, which are summed over all of them

Expectation = Callable[[State, Tensor | None, State], tuple[Tensor, Tensor]]


class RewardHead(nn.Module, ABC):
    """A reward is a share of the range seen in training, learned by cross-entropy, whose optimum is the mean.

    For rewards of -1 and 0 that is the paper's loss. For any others it is still unbiased.
    """

    lowest: Tensor
    span: Tensor
    mostly_high: Tensor  # whether the usual reward lies in the upper half of the range

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.outputs = 2 if spec.endings else 1
        for name, value in {"lowest": 0.0, "span": 1.0, "mostly_high": False}.items():
            self.register_buffer(name, torch.tensor(value))

    @abstractmethod
    def forward(self, state: State, action: Tensor | None, following: State) -> Tensor:
        """Give the logits (B, outputs) of the reward's share and, if episodes end, of the end."""

    def calibrate(self, rewards: Tensor) -> None:
        self.lowest.copy_(rewards.min())
        self.span.copy_((rewards.max() - rewards.min()).clamp(min=1e-6))
        self.mostly_high.copy_(self._share(rewards.median()) > 0.5)

    def expect(self, state: State, action: Tensor | None, following: State) -> tuple[Tensor, Tensor]:
        """Give the mean reward (B), and the chance (B) that the episode goes on."""
        chances = self(state, action, following).float().sigmoid()
        return self.lowest + self.span * chances[:, 0], 1 - chances[:, 1:].sum(1)

    def expectation(self) -> Expectation:
        """Give `expect` for one pass in which the weights do not change."""
        return self.expect

    def returns(self, transition: Transition, state: State, plans: Tensor, discount: float) -> Tensor:
        """Give the discounted returns (B, P) of plans (B, P, steps, ...) along the mean path from `state`."""
        last = state.map(lambda field: field.repeat_interleave(plans.shape[1], dim=0))
        actions = plans.flatten(0, 1)
        expect, totals = self.expectation(), self.span.new_zeros(len(actions))
        weight = torch.ones_like(totals)
        for now, (_, following) in enumerate(unroll(transition, last, plans.shape[2], actions)):
            reward, goes_on = expect(last, actions[:, now], following)
            totals = totals + weight * reward
            weight = weight * discount * goes_on
            last = following
        return totals.view(plans.shape[:2])

    def cross_entropy(self, states: State, actions: Tensor | None, outcomes: Outcomes) -> Tensor:
        """Give the mean over the steps (B, T-1) between `states` (B, T, O, ...)."""
        before, after = (part.map(lambda field: field.flatten(0, 1)) for part in (states[:, :-1], states[:, 1:]))
        logits = self(before, None if actions is None else actions.flatten(0, 1), after).float()
        targets = torch.stack([self._share(outcomes.reward), outcomes.end][: self.outputs], dim=-1).flatten(0, 1)
        return F.binary_cross_entropy_with_logits(logits, targets, weight=outcomes.real.reshape(-1, 1))

    def as_events(self, rewards: Tensor) -> Tensor:
        """Give rewards on a scale from 0, at the usual end of their range, to 1 at the rare end."""
        return torch.where(self.mostly_high, 1 - self._share(rewards), self._share(rewards))

    def _share(self, rewards: Tensor) -> Tensor:
        return ((rewards - self.lowest) / self.span).clamp(0, 1)


class FittedReward(RewardHead):
    """It has no network. A subclass gives `expect` from what its dynamics has fitted, and the logits follow."""

    def forward(self, state: State, action: Tensor | None, following: State) -> Tensor:
        reward, goes_on = self.expect(state, action, following)
        return torch.stack([self._share(reward), 1 - goes_on][: self.outputs], dim=-1).logit(1e-6)


class PairReward(RewardHead):
    """It looks at each object and each pair, before and after a step of any dynamics."""

    gap_scales: Tensor
    pairs: Tensor

    def __init__(self, spec: VideoSpec, dynamics: Dynamics | None = None) -> None:
        super().__init__(spec)
        self.radius = spec.radius
        self.action_space = spec.action_space
        traits = 2 + spec.appearance
        self.register_buffer("gap_scales", torch.tensor(GAP_SCALES).view(-1, 1, 1, 1), persistent=False)
        self.register_buffer("pairs", torch.triu_indices(spec.objects, spec.objects, 1), persistent=False)
        self.each = RowMLP(4 + traits, HIDDEN, POOLED)
        self.pair = RowMLP(3 * len(GAP_SCALES) + 2 * traits, HIDDEN, POOLED)
        self.together = RowMLP(2 * POOLED + spec.actions, HIDDEN, self.outputs)

    def forward(self, state: State, action: Tensor | None, following: State) -> Tensor:
        vectors = (state.half_extent, state.position, following.position, following.velocity)
        extent, start, end, velocity = (torch.cat([reverse(vector) for vector in vectors]) / self.radius).chunk(4)
        radius = extent.mean(0, keepdim=True)
        # How far a step departs from straight motion at its final velocity: not at all, unless something was hit.
        bend = squash(BEND_GAIN * length(end - start - velocity, XY), limit=BEND_LIMIT)
        traits = torch.cat([radius.log(), reverse(state.appearance), bend])
        each = self.each(2 * self.radius * end, velocity, traits)

        before, after = torch.sub(*members(torch.cat([start, end]), self.pairs)).chunk(2)
        path = after - before
        closest = before - path * (dot(before, path, XY) / (dot(path, path, XY) + 1e-9)).clamp(-1, 0)
        gaps = length(torch.stack([before, closest, after], dim=1), XY) - torch.add(*members(radius, self.pairs))
        pair = self.pair((gaps / self.gap_scales).tanh().flatten(0, 1), pair_traits(*members(traits, self.pairs), True))
        chosen = [] if action is None else [self.action_space.encode(action).T.to(each.dtype)]
        return self.together(each.sum(1), pair.sum(1), *chosen).T

    def expectation(self) -> Expectation:
        if self.action_space.continuous or not kernels_apply(self.span):
            return self.expect
        networks = tuple(map(packed, (self.each, self.pair, self.together)))
        lowest = float(self.lowest)
        span = float(self.span)

        def expect(state: State, action: Tensor | None, following: State) -> tuple[Tensor, Tensor]:
            fields = map(array, (state.position, following.position, following.velocity, state.size, state.appearance))
            chosen = np.empty(0, np.int64) if action is None else array(action)
            chances = (1 + np.tanh(reward_logits(tuple(fields), chosen, self.radius, networks) / 2)) / 2  # the sigmoid
            return torch.from_numpy(lowest + span * chances[0]), torch.from_numpy(1 - chances[1:].sum(0))

        return expect
