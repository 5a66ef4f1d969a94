"""A user's program, written against the manual of the releases d8b4262 and 931e166. It passes with both."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.loggers import CSVLogger
from torch import nn

import stove_envs
import stove_pl
from stove_pl.callbacks import RolloutMetrics, RolloutVideo, StageProgress
from stove_pl.data import (
    StateDataModule,
    TrackDataModule,
    VideoDataModule,
    Videos,
    write_clips,
)
from stove_pl.models import Detector, Dynamics, Prediction, Stove, Tracks, VideoModel
from stove_pl.modules import BaselineModule, DynamicsModule, ImageModule, JointModule, RewardModule
from stove_pl.state import Detections, Gaussian, Motion, Objects, State, VideoSpec

pytestmark = pytest.mark.filterwarnings("ignore")

QUIET = {"logging": {"wandb": False, "progress": False, "report": False}}
OWN = {
    "data.scene": {"name": "v1-drift", "pace": 0.2},
    "model": {"detector": {"name": "v1-centroid", "width": 0.3}, "dynamics": {"name": "v1-damped", "keep": 0.5}},
}


@stove_pl.register_scene("v1-drift")
@dataclass(frozen=True, kw_only=True)
class Drift(stove_envs.BallScene):
    objects: int = 1
    pace: float = 0.1

    def start(self, count, rng):
        angle = rng.uniform(0, 2 * np.pi, (count, 1, 1))
        heading = np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)
        return stove_envs.World(self.arena / 2 - 12 * self.pace * heading, self.pace * heading)

    def step(self, world):
        return stove_envs.World(world.position + world.velocity, world.velocity)


@stove_pl.register_detector("v1-centroid")
class Centroid(Detector):
    def __init__(self, spec: VideoSpec, *, width: float = 0.2):
        super().__init__()
        self.spec, self.width = spec, nn.Parameter(torch.tensor(width))

    def forward(self, frames, foreground):
        weight = foreground[:, 0] / foreground.sum((1, 2, 3)).view(-1, 1, 1)
        axis = (torch.arange(self.spec.width) + 0.5) * self.spec.pixel - 1
        position = torch.stack([weight.sum(1) @ axis, weight.sum(2) @ axis], dim=-1).unsqueeze(1)
        size = torch.stack([self.width, torch.ones(())]).expand_as(position)
        std = torch.full_like(position, 0.01)
        return Detections(Gaussian(position, std), Gaussian(size, std), frames.amax((2, 3)).unsqueeze(1))


@stove_pl.register_dynamics("v1-damped")
class Damped(Dynamics):
    latents = 1

    def __init__(self, spec: VideoSpec, *, keep: float = 1.0):
        super().__init__()
        self.keep, self.push = nn.Parameter(torch.tensor(keep)), nn.Embedding(max(spec.actions, 1), 2)
        self.register_buffer("called", torch.zeros(2))

    def calibrate(self, tracks):
        assert tracks.position.mean.ndim == 4
        self.called[0] = 1

    def simplify(self, error):
        assert math.isfinite(error())
        self.called[1] = 1

    def balance(self, excess):
        assert isinstance(excess(), float)

    def masses(self, objects: Objects):
        return 2 * torch.ones_like(objects.position[..., :1])

    def forward(self, state: State, action):
        velocity = self.keep * state.velocity
        if action is not None:
            velocity = velocity + 1e-3 * self.push(action).unsqueeze(1)
        std = torch.full_like(velocity, 0.01)
        latent = Gaussian(state.latent, torch.full_like(state.latent, 0.01))
        return Motion(Gaussian(state.position + velocity, std), Gaussian(velocity, std), latent)


def fit(module, data, *callbacks, **options):
    """The names of the parts that the fit changed."""
    before = {name: tensor.clone() for name, tensor in module.model.state_dict().items()}
    options = {"logger": False, "enable_progress_bar": False, "enable_checkpointing": False} | options
    Trainer(max_epochs=1, callbacks=list(callbacks), **options).fit(module, data)
    after = module.model.state_dict()
    return {name.partition(".")[0] for name in after if not torch.equal(after[name], before[name])}


def test_own_parts_go_through_train_load_predict_and_evaluate():
    run = stove_pl.train("smoke", OWN, QUIET, out="run", seed=1, stages="discover,sharpen,dynamics,joint")
    assert isinstance(run, stove_pl.Run)
    assert (Path(run), run.results) == (run.folder, json.loads(Path("run/results.json").read_text()))
    assert run.results["detection_error"] < 0.01

    model = stove_pl.load(run.folder)
    assert isinstance(model, Stove) and isinstance(run.model, VideoModel)
    assert isinstance(model.detector, Centroid) and isinstance(model.dynamics, Damped)
    assert model.dynamics.called.tolist() == [1, 1]
    assert model.dynamics.keep > 0.5

    clips = Videos(stove_pl.configure("smoke", OWN).data).test
    tracks = model.track(clips.frames[:, :8])
    future = model.predict(clips.frames[:, :8], steps=3, actions=None, render=True, sample=False, conserve=True)
    assert isinstance(tracks, Tracks) and isinstance(future, Prediction)
    assert np.abs(tracks.positions.numpy() - clips.positions[:, :8]).max() < 0.02
    assert (tracks.sizes.shape, future.frames.shape, future.rewards) == ((4, 8, 1, 2), (4, 3, 32, 32, 1), None)
    steps = future.positions.diff(dim=1)
    torch.testing.assert_close(steps[:, 1], model.dynamics.keep * steps[:, 0])

    write_clips("clips.npz", clips)
    scored = stove_pl.evaluate("run", "clips.npz", frames=0, sequences=1, trainer={"accelerator": "cpu"})
    assert scored["position_error"] == pytest.approx(run.results["position_error"])


def test_the_modules_train_a_task_under_an_own_trainer(capsys):
    config = stove_pl.configure("avoidance", "smoke", {"model.dynamics": "v1-damped"}, seed=2)
    assert (config.seed, config.sharpen.steps, config.stage("reward").name) == (2, 8, "reward")
    videos = Videos(config.data)
    model = stove_pl.build_model(config, videos)

    assert fit(ImageModule(model, config.discover), VideoDataModule(videos, config.discover)) == {"detector", "supair"}
    sharpen = ImageModule(model, config.sharpen, 1), VideoDataModule(videos, config.sharpen, 1, 0)
    assert fit(*sharpen) == {"detector", "sprite"}
    stove_pl.calibrate(model, videos)
    dynamics = DynamicsModule(model, config.dynamics, seed=3), TrackDataModule(videos, model, config.dynamics, seed=3)
    assert fit(*dynamics) == {"dynamics", "filter"}
    assert fit(RewardModule(model, config.reward), TrackDataModule(videos, model, config.reward)) == {"reward"}

    watchers = RolloutMetrics(videos.validation, 1), RolloutVideo(videos.validation, "a.gif", 1), StageProgress("mine")
    logged = {"logger": CSVLogger("logs", version=0), "log_every_n_steps": 1, "limit_val_batches": 0}
    assert "detector" in fit(
        JointModule(model, config.joint), VideoDataModule(videos, config.joint), *watchers, **logged
    )
    heading = Path("logs/lightning_logs/version_0/metrics.csv").read_text().splitlines()[0].split(",")
    assert {"joint/loss", "joint/lr", "val/position_error", "val/pixel_error", "val/kinetic_energy"} <= set(heading)
    assert Path("a.gif").read_bytes().startswith(b"GIF")
    assert "mine" in capsys.readouterr().err

    stove_pl.save(model, config, "mine.ckpt")
    torch.testing.assert_close(stove_pl.load("mine.ckpt").state_dict(), model.state_dict())


def test_the_supervised_baseline_trains_under_an_own_trainer():
    config = stove_pl.configure("billiards", "supervised", "smoke")
    videos = Videos(config.data)
    model = stove_pl.build_model(config, videos)
    assert fit(BaselineModule(model, config.baseline), StateDataModule(videos, config.baseline)) == {"dynamics"}


def test_the_scenes_and_an_agent():
    rng = np.random.default_rng(0)
    scenes: list[stove_envs.Scene] = [stove_envs.Billiards(radius=1.0), stove_envs.Gravity(), stove_envs.Sprites()]
    for scene in scenes:
        episodes = scene.episodes(1, 3, rng)
        assert isinstance(episodes, stove_envs.Episodes)
        assert episodes.positions.shape == (1, 3, scene.objects, 2)

    for task in (stove_envs.Avoidance(), stove_envs.GymTask(id="stove_envs/Avoidance-v0", objects=3)):
        assert isinstance(task, stove_envs.Task)
        assert task.episodes(1, 3, rng).actions.shape == (1, 2)

    environment = gymnasium.make("stove_envs/Avoidance-v0")
    assert isinstance(environment.unwrapped, stove_envs.AvoidanceEnv)
    frames = np.array([[environment.reset(seed=0)[0], environment.step(1)[0]]])
    model = stove_pl.load("avoidance")
    assert stove_pl.Agent(model, planner="held", seed=0).act(frames, [[1]]).item() in range(9)
    assert model.predict(frames, 2, [[1, 0, 0]]).rewards.shape == (1, 2)
    with pytest.raises(stove_pl.StoveError, match="actions") as refusal:
        model.predict(frames)
    assert isinstance(refusal.value, ValueError)
