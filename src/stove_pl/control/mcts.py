"""Monte-Carlo tree search with UCT, on one tree per episode. Axes: B episodes, N nodes, A actions, K new children."""

from dataclasses import dataclass

import numpy as np

from stove_pl.control.simulators import Simulator

ROOT = 0
NONE = -1  # in place of a node


class Trees:
    """A node's reward, carry and values belong to the step that leads into it."""

    def __init__(self, roots: np.ndarray, nodes: int, actions: int) -> None:
        shape = (len(roots), nodes)
        self.episodes = np.arange(len(roots))
        self.state = np.repeat(roots[:, None], nodes, axis=1)  # (B, N, ...)
        self.children = np.full((*shape, actions), NONE)  # (B, N, A)
        self.parent, self.depth = np.full(shape, NONE), np.zeros(shape, int)
        self.reward = np.zeros(shape)
        self.carry = np.ones(shape)  # the weight of all that follows: the discount, times the chance of going on
        self.visits, self.total = np.zeros(shape), np.zeros(shape)
        self.size = 1


@dataclass(frozen=True)
class MCTS:
    """This is Monte Carlo tree search. The defaults are the paper's for the true simulator."""

    expansions: int = 200
    together: bool = False  # whether an expansion tries all actions at once, or one
    depth: int = 20
    discount: float = 1.0
    exploration: float = 1.0  # c, in units of the rewards' span

    def __call__(self, simulator: Simulator, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Choose the most visited action (B) from each state (B, ...); among equals, the one with the best mean."""
        visits, means = self.search(simulator, state, rng)
        return np.where(visits == visits.max(1, keepdims=True), means, -np.inf).argmax(1)

    def search(
        self, simulator: Simulator, state: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the visits and the mean return (B, A) of each first action."""
        width = simulator.actions if self.together else 1
        trees = Trees(state, 1 + self.expansions * width, simulator.actions)
        for _ in range(self.expansions):
            leaf = self._select(trees, self.exploration * simulator.reward_span)
            self._back_up(trees, leaf, self._expand(trees, leaf, width, simulator, rng))
        first = trees.children[:, ROOT]
        visits, total = (np.take_along_axis(field, first, 1) * (first != NONE) for field in (trees.visits, trees.total))
        return visits, total / visits.clip(min=1)

    def _select(self, trees: Trees, exploration: float) -> np.ndarray:
        """Follow the highest upper confidence bound to a node (B) with an untried action."""
        episode, node = trees.episodes, np.full_like(trees.episodes, ROOT)
        while len(episode := episode[(trees.children[episode, node[episode]] != NONE).all(1)]):
            children = trees.children[episode, node[episode]]
            visits, total = trees.visits[episode[:, None], children], trees.total[episode[:, None], children]
            bonus = np.sqrt(np.log(visits.sum(1, keepdims=True)) / visits)
            node[episode] = children[np.arange(len(episode)), (total / visits + exploration * bonus).argmax(1)]
        return node

    def _expand(
        self, trees: Trees, leaf: np.ndarray, width: int, simulator: Simulator, rng: np.random.Generator
    ) -> np.ndarray:
        """Add `width` children to each leaf and roll each out. Give the leaf's value (B), their mean return."""
        episodes, new = trees.episodes, slice(trees.size, trees.size + width)
        trees.size += width
        untried = trees.children[episodes, leaf] == NONE
        action = (untried + rng.random(untried.shape)).argsort(1)[:, -width:]  # (B, K)
        state, reward, goes_on = simulator.step(trees.state[episodes, leaf].repeat(width, axis=0), action.ravel())
        depth = trees.depth[episodes, leaf] + 1
        future = self._roll_out(simulator, state, (self.depth - depth).repeat(width), rng)
        returns = (reward + self.discount * goes_on * future).reshape(-1, width)

        trees.state[:, new] = state.reshape(-1, width, *state.shape[1:])
        trees.reward[:, new] = reward.reshape(-1, width)
        trees.carry[:, new] = self.discount * goes_on.reshape(-1, width)
        trees.parent[:, new], trees.depth[:, new] = leaf[:, None], depth[:, None]
        trees.visits[:, new], trees.total[:, new] = 1, returns
        # A leaf at the horizon, or at the end of its episode, stays one and is worth nothing more.
        grows = (depth <= self.depth) & (trees.carry[episodes, leaf] > 0)
        trees.children[episodes[grows, None], leaf[grows, None], action[grows]] = np.arange(new.start, new.stop)
        return returns.mean(1) * grows

    def _roll_out(
        self, simulator: Simulator, state: np.ndarray, steps: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Give the discounted return of `steps` random actions from each state."""
        value, weight = np.zeros(len(state)), np.ones(len(state))
        for step in range(steps.max()):
            state, reward, goes_on = simulator.step(state, rng.integers(simulator.actions, size=len(state)))
            value += weight * reward * (step < steps)
            weight *= self.discount * goes_on
        return value

    @staticmethod
    def _back_up(trees: Trees, node: np.ndarray, value: np.ndarray) -> None:
        """Add one visit and its return, with the rewards along the path, to each node from a leaf up to the root."""
        episode = trees.episodes
        while len(episode):
            value = trees.reward[episode, node] + trees.carry[episode, node] * value
            trees.visits[episode, node] += 1
            trees.total[episode, node] += value
            node = trees.parent[episode, node]
            episode, node, value = (array[node != NONE] for array in (episode, node, value))
