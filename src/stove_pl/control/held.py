"""The default planner: try every short plan of held actions."""

from dataclasses import dataclass

import numpy as np

from stove_pl.control.simulators import Simulator


@dataclass(frozen=True)
class HeldActions:
    """Plans are "a for one of `first` steps, then b for `second` steps, then rest", for all actions a and b.

    Random rollouts jitter on the spot, so MCTS judges a place by how a helpless agent would fare there. Held actions
    cover the ground that the agent can really reach.
    """

    first: tuple[int, ...] = (1, 3)
    second: int = 3
    depth: int = 10
    discount: float = 0.9
    temperature: float = 0.1  # in units of the rewards' span

    def __call__(self, simulator: Simulator, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The first action (B) by a soft maximum over its plans, which prefers one that leaves many good ways on."""
        returns = self.returns(simulator, state) / (self.temperature * simulator.reward_span)
        return np.logaddexp.reduce(returns, axis=2).argmax(1)

    def plans(self, simulator: Simulator) -> np.ndarray:
        """All plans (A, P, depth), grouped by their first action."""
        actions, time = np.arange(simulator.actions), np.arange(self.depth)
        a, switch, b = (axis[..., None] for axis in np.meshgrid(actions, self.first, actions, indexing="ij"))
        plans = np.where(time < switch, a, np.where(time < switch + self.second, b, simulator.rest))
        return plans.reshape(len(actions), -1, self.depth)

    def returns(self, simulator: Simulator, state: np.ndarray) -> np.ndarray:
        """The discounted return (B, A, P) of each plan from each state (B, ...)."""
        plans = self.plans(simulator).reshape(-1, self.depth)
        episodes, branch = len(state), np.zeros(len(plans), int)
        state, value, weight = state[:, None], np.zeros((episodes, 1)), np.ones((episodes, 1))
        for action in plans.T:
            # Plans share a branch for as long as they agree.
            branches, branch = np.unique(branch * simulator.actions + action, return_inverse=True)
            parent, chosen = np.divmod(branches, simulator.actions)
            step = simulator.step(state[:, parent].reshape(-1, *state.shape[2:]), np.tile(chosen, episodes))
            state, reward, goes_on = (field.reshape(episodes, -1, *field.shape[1:]) for field in step)
            value = value[:, parent] + weight[:, parent] * reward
            weight = weight[:, parent] * self.discount * goes_on
        return value[:, branch].reshape(episodes, simulator.actions, -1)
