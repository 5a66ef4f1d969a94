import numpy as np
import pytest
import torch

import stove_pl
from stove_pl.control.cem import CEM
from stove_pl.physics.rewards import RewardHead
from stove_pl.rules.kernels.stepping import NOTHING
from support.games import GREEN, WHITE, Corridor, Game, Shooting, fitted, picture, played


def held(seed, count, actions=3):
    return np.random.default_rng(seed).integers(actions, size=count // 2).repeat(2)


@pytest.fixture(scope="module")
def shooting():
    return fitted(Shooting(), [held(0, 1500)])


def test_shots_appear_hit_vanish_and_change_the_target_in_a_prediction_as_in_the_game(shooting):
    actions = held(1, 68)
    frames, rewards, _ = played(Shooting(), actions)
    future = shooting.predict(frames[None, :9], 60, actions[None])
    assert rewards[8:].sum() >= 2
    np.testing.assert_allclose(future.rewards[0], rewards[8:], atol=0.05)
    np.testing.assert_allclose(255 * future.frames[0], frames[9:], atol=3)


def test_the_kernels_returns_are_those_of_the_rollout(shooting):
    actions = held(1, 8)
    state = shooting.infer(played(Shooting(), actions)[0][None], actions[None])
    plans, rules = torch.tensor(held(2, 600)).view(1, 20, 30), shooting.dynamics.rules
    shooting.dynamics.rules = rules._replace(value=NOTHING)
    fast = shooting.reward.returns(shooting.dynamics, state, plans, 0.9)
    slow = RewardHead.returns(shooting.reward, shooting.dynamics, state, plans, 0.9)
    shooting.dynamics.rules = rules
    assert slow.std() > 0.1
    torch.testing.assert_close(fast, slow, atol=1e-4, rtol=0)


def test_the_rules_can_be_read(shooting):
    rules = stove_pl.explain(shooting)["rules"]
    assert "a #5a5aff appears" in map(str.strip, rules["#ffffff (steered) gives birth"])
    assert "becomes #1efa1e" in map(str.strip, rules["#fa1e1e vanishes or changes"])
    assert "reward 1" in map(str.strip, rules["Outcome"])


class Coin(Game):
    """Touching the coin earns 1 and ends the episode. Each episode has it at the next of some places."""

    def __init__(self, places):
        super().__init__(actions=4)
        self.places = iter(places)

    def reset(self, *, seed=None, options=None):
        self.own, self.coin = np.array([22, 14]), np.array(next(self.places))
        return self.frame(False), {}

    def step(self, action):
        self.own = (self.own + 2 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])[action]).clip(2, [42, 26])
        touches = bool((abs(self.own - self.coin) < 4).all())
        return self.frame(touches), float(touches), touches, False, {}

    def frame(self, taken):
        return picture([(*self.own, 4, 4, WHITE), *[(*self.coin, 4, 4, GREEN)] * (not taken)])


def test_two_examples_teach_that_a_contact_pays_wherever_it_is():
    misses = np.random.default_rng(0).integers(4, size=(2, 50))
    model = fitted(Coin([(39, 3), (5, 25), (35, 15), (23, 25)]), [*misses, [0] * 9, [2] * 9])
    assert stove_pl.explain(model)["rules"]["Outcome"][0].endswith("gap of #1efa1e to #ffffff ≤ 0.25:")
    for place, action in (((9, 13), 1), ((21, 3), 3)):
        frames, rewards, _ = played(Coin([place]), [action] * 5)
        predicted = model.predict(frames[None, :2], 4, [[action] * 5], render=False).rewards[0]
        assert predicted.argmax() == rewards[1:].argmax() and predicted.max() == 1


def test_a_learned_value_leads_to_a_reward_beyond_the_horizon():
    rng = np.random.default_rng(0)
    model = fitted(Corridor(), (rng.random((60, 200)) < 0.8).astype(int))

    def reached(value):
        model.dynamics.rules = model.dynamics.rules._replace(value=value)
        agent = stove_pl.Agent(model)
        agent.planner, games = CEM(plans=16, depth=16), [Corridor() for _ in range(8)]
        frames = np.array([[game.reset()[0]] for game in games])
        for _ in range(50):
            frames = np.array([[game.step(a)[0]] for game, a in zip(games, agent.act(frames, None), strict=True)])
        return sum(game.x >= 36 for game in games)

    assert reached(model.dynamics.rules.value) >= 7
    assert reached(NOTHING) <= 3
