from dataclasses import dataclass

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from stove_envs import Avoidance
from stove_pl.actions import ActionSpace
from stove_pl.control.cem import CEM
from stove_pl.control.held import HeldActions
from stove_pl.control.mcts import MCTS
from stove_pl.control.simulators import Stepped, TrueSimulator

PLANNERS = [
    MCTS(expansions=120, depth=6, discount=0.9),
    MCTS(expansions=50, together=True, depth=6, discount=0.9),
    HeldActions(),
]
each_planner = pytest.mark.parametrize("planner", PLANNERS, ids=["mcts", "mcts-together", "held"])


@dataclass
class Scripted:
    """A state is (time, first action, whether it was always repeated, ...): the rest is the episode's own."""

    actions: int
    outcome: object  # from time, first action, repeated, the episode's own numbers: the reward and whether it goes on
    rest: int = 0
    reward_span: float = 1.0

    def step(self, state, action):
        time, first, repeated, own = state[:, 0], state[:, 1], state[:, 2], state[:, 3:]
        first = np.where(time == 0, action, first).astype(int)
        repeated = repeated * (action == first)
        reward, goes_on = np.broadcast_arrays(*self.outcome(time, first, repeated, own), time)[:2]
        return Stepped(np.column_stack([time + 1, first, repeated, own]), 1.0 * reward, 1.0 * goes_on)


def choose(planner, simulator, own):
    return planner(
        simulator, np.column_stack([np.tile([0, 0, 1], (len(own), 1)), own]), np.random.default_rng(0)
    ).tolist()


@each_planner
@given(st.lists(st.permutations([0.0, 0.2, 0.4, 0.7, 1.0]), min_size=1, max_size=5))
def test_solves_a_different_bandit_in_each_episode(planner, arms):
    bandits = Scripted(5, lambda time, first, repeated, own: ((time == 0) * own[np.arange(len(own)), first], True))
    assert choose(planner, bandits, arms) == np.argmax(arms, axis=1).tolist()


@each_planner
def test_passes_up_a_small_reward_for_a_delayed_large_one(planner):
    def outcome(time, first, repeated, own):
        return 0.3 * (time == 0) * (first == 0) + 1.0 * (time == 2) * (first == 1) * repeated, True

    assert choose(planner, Scripted(2, outcome), np.zeros((8, 0))) == [1] * 8


@each_planner
def test_a_later_collision_costs_less(planner):
    collisions = Scripted(
        3, lambda time, first, repeated, own: (-1.0 * (time == own[np.arange(len(own)), first]), True)
    )
    assert choose(planner, collisions, [[1, 4, 2], [5, 0, 3], [0, 1, 2]]) == [1, 0, 2]


@each_planner
def test_nothing_counts_after_an_episodes_end(planner):
    ending = Scripted(2, lambda time, first, repeated, own: (np.where(time == 0, -first, own[:, 0]), first == 0))
    assert choose(planner, ending, [[-0.5], [-0.05]]) == [1, 0]


@pytest.mark.parametrize("together", [False, True])
def test_the_trees_values_are_the_discounted_sums_along_their_paths(together):
    steady = Scripted(2, lambda time, first, repeated, own: (1.0 + first, True))
    search = MCTS(expansions=60, together=together, depth=3, discount=0.5).search
    visits, means = search(steady, np.array([[0, 0, 1]]), np.random.default_rng(0))
    assert means.tolist() == [[1.75, 3.5]]
    assert visits.sum() == 60 + together


def test_each_plans_return_is_that_of_playing_it_alone():
    simulator, planner = TrueSimulator(Avoidance()), HeldActions()
    starts = simulator.pack(simulator.scene.start(4, np.random.default_rng(0)))
    plans = planner.plans(simulator).reshape(162, -1)
    for start, returns in zip(starts, planner.returns(simulator, starts), strict=True):
        state, expected = np.repeat([start], 162, axis=0), 0
        for time, action in enumerate(plans.T):
            state, reward, _ = simulator.step(state, action)
            expected += planner.discount**time * reward
        assert expected.min() < 0
        np.testing.assert_allclose(returns.ravel(), expected)


@dataclass
class Aiming:
    """Each step costs the squared distance of its encoded action from the episode's own numbers."""

    space: ActionSpace

    def returns(self, state, plans, discount):
        misses = (self.space.encode(plans) - torch.tensor(state)[:, None, None]).square().sum(-1)
        return -(misses * discount ** torch.arange(plans.shape[2])).sum(-1)


def test_cem_homes_in_on_each_episodes_best_continuous_action():
    planner, rng, aims = CEM(depth=3, rounds=8), np.random.default_rng(0), np.array([[0.5, -1.0], [-0.3, 0.2]])
    chosen = planner(Aiming(ActionSpace(2, (0.0, -4.0), (2.0, 4.0))), aims, rng)
    np.testing.assert_allclose((chosen - [1, 0]) / [1, 4], aims, atol=0.15)


def test_cem_finds_each_episodes_best_discrete_action():
    assert CEM(depth=4)(Aiming(ActionSpace(5)), np.eye(5)[[3, 0, 4]], np.random.default_rng(0)).tolist() == [3, 0, 4]


def test_the_true_simulators_returns_are_those_of_its_steps():
    simulator = TrueSimulator(Avoidance())
    starts = simulator.pack(simulator.scene.start(4, np.random.default_rng(0)))
    plans = torch.tensor(HeldActions().plans(simulator)).flatten(0, 1).expand(4, -1, -1)
    np.testing.assert_allclose(
        simulator.returns(starts, plans, HeldActions.discount), HeldActions().returns(simulator, starts).reshape(4, -1)
    )
