"""Environments whose infos, episodes or observations could be taken for something else."""

import json

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import stove_pl
from stove_envs import Avoidance, EnvironmentFailure, GymTask
from stove_pl.cli import main
from stove_pl.control.loop import control
from support import QUIET

KEY, STATE = "stove_true_state", {"positions": np.zeros((1, 2))}


class Strange(gymnasium.Env):
    """A dot that earns 1 in each step until its episode ends. No spec states a limit."""

    metadata = {"render_modes": ["rgb_array"]}  # noqa: RUF012
    action_space = spaces.Discrete(2)

    def __init__(self, render_mode=None, lasts=150, at_reset=None, at_step=None, symbols=None, high=255):
        self.render_mode, self.lasts, self.infos, self.symbols = render_mode, lasts, (at_reset, at_step), symbols
        self.observation_space = spaces.Box(0, high, (16, 16), np.uint8)

    def reset(self, *, seed=None, options=None):
        self.steps = 0
        return self.observe(), self.infos[0] or {}

    def step(self, action):
        self.steps += 1
        return self.observe(), 1.0, self.steps == self.lasts, False, self.infos[1] or {}

    def observe(self):
        grid = np.zeros((16, 16), np.uint8)
        grid[6:9, self.steps % 13 :][:, :3] = self.symbols or 255
        return grid

    def render(self):
        return np.kron(self.observe() > 0, np.full((2, 2), 200, np.uint8))


gymnasium.register("Strange-v0", Strange)


@stove_pl.register_planner("idle")
class Idle:
    def __call__(self, simulator, state, rng):
        return np.zeros(len(state), int)


def episodes(**options):
    return GymTask(id="Strange-v0", options=options).episodes(2, 18, np.random.default_rng(0))


def test_only_our_own_key_gives_true_states():
    assert episodes(at_reset={"positions": [3, 4]}).positions is None
    assert episodes(at_reset={KEY: STATE}, at_step={KEY: STATE}).positions.shape == (2, 18, 1, 2)
    assert Avoidance().episodes(2, 18, np.random.default_rng(0)).velocities.shape == (2, 18, 3, 2)


@pytest.mark.parametrize(
    ("at_reset", "at_step", "cause"),
    [
        (STATE, None, "missing after some calls"),
        ({"positions": [3, 4]}, None, "has the shapes"),
        ({"places": np.zeros((1, 2))}, None, "has the shapes"),
        ([1, 2], None, "no dict"),
        (STATE, {"positions": np.full((1, 2), np.nan)}, "not finite"),
    ],
)
def test_true_states_are_checked(at_reset, at_step, cause):
    with pytest.raises(EnvironmentFailure, match=cause):
        episodes(at_reset={KEY: at_reset}, at_step=at_step and {KEY: at_step})


@pytest.mark.parametrize("high", [3, 255])
def test_a_grid_of_symbols_is_rendered(high):
    frames = episodes(symbols=3, high=high).frames
    assert (frames.shape[2:], frames.max()) == ((32, 32), 200)


@pytest.mark.parametrize("lasts", [150, 1300])
def test_a_task_without_a_stated_limit_is_scored_on_whole_episodes(capsys, lasts):
    task = ["--data.scene.id=Strange-v0", f"--data.scene.options.lasts={lasts}"]
    assert main(["plan", "random", "gym", *task, "--episodes=2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["reward"] == lasts


@pytest.mark.parametrize(
    "method",
    [
        ["online", "smoke", {"control.samples": 20, "control.planner": "idle"}],
        ["smoke", {"control.samples": 400, "control.planner": "idle"}],
    ],
)
def test_a_run_ends_with_the_score_of_whole_episodes(method):
    results = control("gym", *method, QUIET, {"data.scene": {"id": "Strange-v0", "options.lasts": 110}}).results
    assert (results["reward"], results["baselines"]["random"]) == (110, 110)
