import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import stove_pl
from stove_envs import DoublePendulum, GymTask, Push
from stove_pl.cli import main
from stove_pl.control.loop import control
from stove_pl.control.window import Game
from stove_pl.perception.moments.measuring import moments_of, palette_of, poses_of, references_of
from stove_pl.physics.mechanisms import motion_kernel as forms
from stove_pl.physics.mechanisms.fitting import coasts, fitted
from stove_pl.physics.mechanisms.mechanism import ANGLE, Body, Coordinate, Mechanism, Observations, Summand, wrapped
from stove_pl.physics.mechanisms.outcome_kernel import returns
from stove_pl.physics.mechanisms.outcomes import learned_outcomes
from stove_pl.physics.mechanisms.structure import structure_of
from stove_pl.report.tables import control_verdict
from support import QUIET
from support.processes import SILENT

SWING = {"id": "Pendulum-v1", "size": 125, "options.max_episode_steps": 100}
SLIDE = Mechanism((Body(0, "guided", curve=(50.0,)),), (Coordinate(0, 0, range=(50.0, 50.0)),))


def steps(samples, **more):
    return {"control": {"samples": samples, "episodes": 2, **more}}


@pytest.fixture(scope="module")
def pendulum(tmp_path_factory):
    return control(
        "gym", "online", {"data.scene": SWING}, steps(200), QUIET, out=tmp_path_factory.mktemp("swing") / "run"
    )


@pytest.fixture(scope="module")
def pushing(tmp_path_factory):
    return control(
        "push", "online", steps(200, round=100, goals=3), QUIET, seed=10, out=tmp_path_factory.mktemp("push") / "run"
    )


def slid(terms, count=300, noise=0.02):
    """A trial of `SLIDE` under random actions, each of which is held for three steps."""
    rng, states = np.random.default_rng(0), [np.array([[50.0, 0.0]])]
    actions = rng.uniform(-1, 1, (count // 3, 1)).repeat(3, axis=0)
    for action in actions[1:]:
        states.append(forms.stepped(replace(SLIDE, terms=terms, substeps=4).equations, states[-1], action[None]))
    poses = np.column_stack([np.array(states)[:, 0, 0], np.full(count, 50), np.zeros(count)])[:, None]
    return Observations(
        poses + rng.normal(0, noise, poses.shape) * (1, 1, 0), np.ones((count, 1)), actions, np.arange(count) == 0
    )


def test_a_pendulum_is_explained_and_swung_up(pendulum):
    found = stove_pl.explain(pendulum)
    laws = {law["name"]: law for law in found["laws"]}
    assert laws["uniform"]["parameters"]["gravity_over_length"]["value"] == pytest.approx(15 * 0.05**2, rel=0.05)
    assert laws["action"]["equation"] == "a torque"
    assert abs(laws["action"]["parameters"]["gain:0"]["value"]) == pytest.approx(3 * 0.05**2, rel=0.1)
    assert pendulum.results["reward"] > 0.6 * pendulum.results["baselines"]["random"]


def test_its_model_serves_the_other_commands(pendulum, capsys, refusal):
    assert main(["explain", str(pendulum.folder), "--out=report"]) == 0
    assert "a pivot joins object 0 to the background" in capsys.readouterr().out
    game = Game(stove_pl.Agent(pendulum), GymTask(id="Pendulum-v1", size=125), seed=0)
    for _ in range(10):
        game.step(game.planned_action())
    real, imagined = game.views()
    assert np.mean(abs(real.astype(int) - imagined).max(-1) > 100) < 0.01
    assert game.predicted_reward == pytest.approx(game.reward, abs=1)
    assert "learned online" in refusal("train", "arcade", "smoke", "--init", pendulum.folder, *SILENT)


def test_a_goal_is_sought_with_no_reward(pendulum):
    with GymTask(id="Pendulum-v1", size=125).environment() as task:
        task.reset(seed=0)
        task.unwrapped.state = np.array([np.pi - 0.3, 0])  # which the rewards would lead away from
        agent = stove_pl.Agent(pendulum, goal=task.observation(None))
        task.unwrapped.state = np.array([np.pi + 0.4, 0])
        frames, actions = [task.observation(None)], np.zeros((0, 1))
        for _ in range(60):
            actions = np.vstack([actions, agent.act(np.array([frames[-8:]]), actions[None, -7:])])
            frames.append(task.step(actions[-1])[0])
        assert task.unwrapped.state[0] == pytest.approx(np.pi - 0.3, abs=0.1)


def test_a_block_is_pushed_to_its_pictured_poses(pushing, capsys):
    assert (pushing.results["success"], pushing.results["episodes"]) == (1, 3)
    assert "100% of 3 goals" in (pushing.folder / "report.html").read_text()
    actions = [law for law in stove_pl.explain(pushing)["laws"] if law["name"] == "action"]
    assert [law["equation"] for law in actions] == ["its x follows the action", "its y follows the action"]
    assert actions[0]["parameters"]["gain:0"]["value"] == pytest.approx(48, rel=0.02)
    assert main(["plan", str(pushing.folder), "--episodes=2", "--seed=5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["reward"] == 1


def test_a_run_goes_on_with_its_mechanism(pushing):
    shutil.copytree(pushing.folder, "run")
    longer = control("push", "online", steps(220, round=100, goals=2), QUIET, seed=10, out="run")
    assert [point["samples"] for point in longer.results["curves"]["control"]] == [100, 200, 220]
    assert longer.results["success"] == 1


def test_a_resumed_run_keeps_a_trusted_mechanism_when_one_search_fails(pushing, monkeypatch):
    shutil.copytree(pushing.folder, "run")
    monkeypatch.setattr("stove_pl.control.online_agent.mechanism_model", lambda *_: None)
    longer = control("push", "online", steps(205, round=100, goals=2), QUIET, seed=10, out="run")
    assert longer.model.has_mechanism


def test_goals_that_cannot_serve_are_refused(pushing, refusal):
    frame = Push().environment().reset(seed=0)[0]
    with pytest.raises(stove_pl.StoveError, match="does not show the bodies"):
        stove_pl.Agent(pushing, goal=0 * frame + frame[0, 0])
    with pytest.raises(stove_pl.StoveError, match="found no mechanism"):
        stove_pl.Agent("avoidance", goal=frame)
    Image.fromarray(frame[:50]).save("small.png")
    assert "save one of those" in refusal("control", "push", "online", "--control.goal=small.png", *SILENT)
    assert "gone.png" in refusal("control", "push", "online", "--control.goal=gone.png", *SILENT)
    assert "only the overlay 'online'" in refusal("control", "avoidance", "--control.goal=small.png", *SILENT)


@given(st.integers(0, 1000))
def test_moments_give_a_blocks_turn_and_shift(seed):
    task = Push().environment().unwrapped
    shown = [(task.reset(seed=seed + n)[0], *task._block.position, task._block.angle) for n in range(3)]
    palette, true = palette_of(shown[0][0]), np.array([pose for _, *pose in shown])
    moments = np.array([moments_of(frame, palette)[[1]] for frame, *_ in shown])
    poses = poses_of(moments, references_of(moments))[0][:, 0]
    np.testing.assert_allclose(poses[:, :2], true[:, :2], atol=0.1)
    np.testing.assert_allclose(wrapped(np.diff(poses[:, 2] - true[:, 2])), 0, atol=0.02)


def test_two_links_are_found_from_their_centroids_and_forecast():
    swing = DoublePendulum(widest=1.2).episodes(8, 50, np.random.default_rng(0))
    poses = np.pad(48 * (swing.positions + 1), [(0, 0)] * 3 + [(0, 1)]).reshape(-1, 2, 3)
    trial = Observations(poses, np.ones((400, 2)), np.zeros((400, 1)), np.arange(400) % 50 == 0)
    structure = structure_of(trial, np.array([6.0, 6.0]), 96, may_be_pushed=False)
    assert [(body.role, body.parent) for body in structure.bodies] == [("hinged", -1), ("hinged", 0)]
    assert structure.of_coordinates("axis").tolist() == [ANGLE, ANGLE]
    assert fitted(structure, trial)[1].max() < 0.03


def test_only_the_terms_that_act_are_kept():
    true = (
        Summand((forms.ACTION, 0, 0, 0), 0.5),
        Summand((forms.DRAG, 0, 0, 0), 0.1),
        Summand((forms.SLOPE, 0, 0, 1), -2.0),
    )
    found, _ = fitted(SLIDE, slid(true))
    assert {term.key: term.value for term in found.terms} == pytest.approx(
        {term.key: term.value for term in true}, rel=0.05
    )


def test_what_coasts_exactly_is_left_to_the_trees():
    trial = slid((Summand((forms.ACTION, 0, 0, 0), 0.5),), noise=0)
    assert not coasts(SLIDE, trial)
    trial.poses[:, 0, 0] = abs(np.arange(300) % 40 - 20)
    assert coasts(SLIDE, trial)


def test_where_nothing_pays_the_plan_that_goes_furthest_is_best_and_otherwise_the_one_that_pays():
    terms = (
        Summand((forms.ACTION, 0, 0, 0), 0.5),
        Summand((forms.DRAG, 0, 0, 0), 0.1),
        Summand((forms.SLOPE, 0, 0, 1), -2.0),
    )
    mechanism, _ = fitted(SLIDE, trial := slid(terms))
    plans, never = np.array([-0.3, 0, 1.0]).reshape(3, 1, 1).repeat(20, axis=1), np.zeros(300, bool)
    for rewards, best in ((-np.ones(300), 2), (-trial.poses[:, 0, 0], 0)):
        outcomes, _ = learned_outcomes(mechanism, trial, rewards, never, (100, 100))
        assert returns(mechanism.equations, outcomes.payoffs, np.array([50.0, 0]), plans, 0.99).argmax() == best


@pytest.mark.parametrize(("reward", "has_failed"), [(-340, True), (-245, True), (-100, False)])
def test_a_run_that_is_no_better_than_random_play_says_so_first(reward, has_failed):
    run = {"samples": 10, "reward": reward, "standard_error": 20, "baselines": {"random": -249}}
    assert control_verdict(run).startswith("It is no better than random play.") == has_failed
