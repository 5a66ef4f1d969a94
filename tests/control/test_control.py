import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import torch

import stove_pl
from stove_pl.cli import main
from stove_pl.control.loop import control
from stove_pl.control.plan import plan
from stove_pl.data import VideoDataModule, Videos, read_clips
from stove_pl.loggers.metrics_file import read_metrics
from support import QUIET, ROOT, assert_same_weights
from support.processes import SILENT, Forked, finish, wait_for
from support.wandb_file import read_run

GOAL = {"imports": [str(ROOT / "examples" / "goal.py")], "data.scene": {"name": "gym", "id": "Goal-v0", "objects": 2}}


def test_the_loop_pools_its_samples_and_continues_after_a_signal(refusal):
    command = ["control", "avoidance", "smoke", "--out=stopped", *SILENT]
    process = Forked(*command)
    wait_for(Path("stopped/rounds.json").exists, process)
    process.terminate()
    assert "run the same command" in finish(process, 128 + signal.SIGTERM).stderr
    resumed, whole = (control("avoidance", "smoke", QUIET, out=out) for out in ("stopped", "whole"))
    assert_same_weights(resumed, whole)
    assert [point["samples"] for point in resumed.results["curves"]["control"]] == [368, 464, 560]
    assert set(resumed.results["baselines"]) == {"random", "resting", "MCTS on the simulator"}
    pool = Videos(stove_pl.configure("stopped/round-02/config.yaml").data).train
    assert (pool.lengths - 1).sum() == 560
    assert np.array_equal(pool.frames[-5:], read_clips("stopped/collected-01.npz").frames)
    assert "control.planner=held, not mcts" in refusal(*command, "--control.planner=mcts")


def test_the_paper_recipe_trains_its_reward_head_and_plans_with_mcts():
    config = stove_pl.configure("avoidance", "paper", "smoke", QUIET, {"joint.reward_ramp": 1})
    run, videos = stove_pl.train(config.model_dump(mode="json")), Videos(config.data)
    assert all(row["joint/reward"] > 0 for row in read_metrics(run.folder / "metrics.csv"))
    assert not torch.equal(run.model.reward.each[0].weight, stove_pl.build_model(config, videos).reward.each[0].weight)
    chosen = stove_pl.Agent(run.model, "mcts").act(videos.test.frames[:2, :8], videos.test.actions[:2, :7])
    assert chosen.shape == (2,)


@pytest.mark.parametrize("overlay", ["ppo", "ppo-states"])
def test_ppo_is_logged_like_any_run_and_resumes_exactly(overlay, capsys):
    whole = control("avoidance", overlay, "smoke", {"control.samples": 192}, out="whole")
    (file,) = Path("whole").glob("wandb/offline-run-*/*.wandb")
    assert (
        [row["_step"] for row in read_run(file)["history"]]
        == [row["step"] for row in read_metrics(Path("whole/metrics.csv"))]
        == [96, 192]
    )

    control("avoidance", overlay, "smoke", QUIET, {"control.samples": 96}, out="half")
    Path("resumed").mkdir()
    shutil.copy("half/policy.pt", "resumed")
    control("avoidance", overlay, "smoke", QUIET, {"control.samples": 192}, out="resumed")
    half, resumed, expected = (
        torch.load(f"{run}/policy.pt")["agent"]["policy"] for run in ("half", "resumed", "whole")
    )
    assert_same_weights(resumed, expected)
    assert not torch.equal(half["action_net.weight"], expected["action_net.weight"])

    assert main(["report", "whole", "half/results.json"]) == 0
    assert capsys.readouterr().out.count(whole.results["label"]) == 2
    assert Path("runs/report/rewards.svg").read_text().count("MCTS on the simulator") == 1


def test_windows_see_an_episodes_last_step_at_every_horizon_and_mask_what_follows():
    config = stove_pl.configure("gym", "smoke", GOAL, {"data.train": 40, "reward.batch_size": 512})
    outcomes = next(iter(VideoDataModule(Videos(config.data), config.reward).train_dataloader())).outcomes
    assert torch.equal(outcomes.end == 1, (outcomes.reward == 1) & (outcomes.real == 1))
    assert outcomes.end[:, config.reward.given - 1 :].any(0).all()
    assert not (outcomes.real * (outcomes.end.cumsum(1) - outcomes.end)).any()


def test_a_goal_reaching_task_from_outside_the_package_is_learned():
    short = {"data": {"train": 200, "validation": 4, "test": 8, "length": 30}, "logging.validations": 1}
    steps = {
        "discover.steps": 20,
        "sharpen.steps": 300,
        "dynamics": {"steps": 250, "batch_size": 64, "lr": 2e-2, "horizons": [[2, 2]]},
    }
    reward = {"reward": {"steps": 300, "batch_size": 128, "given": 2, "predicted": 1}, "model.dynamics.forces": False}
    run = stove_pl.train("gym", GOAL, QUIET, short, steps, reward)
    assert (run.model.spec.endings, run.model.rest) == (True, 2)
    planned = plan(str(run.folder), "held", 20, 0, Path("goal.gif"))
    random = Videos(stove_pl.configure("gym", GOAL, short).data).train.rewards.sum(1).mean()
    assert planned["reward"] > -2.5 > -8 > random
    assert json.loads(json.dumps(planned))["collisions"] is None
