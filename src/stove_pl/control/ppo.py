"""PPO with the networks and settings of the paper's appendix, on stable-baselines3."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import DummyVecEnv
from torch import Tensor, nn

from stove_pl.config.schema import PPOConfig

STACK = 4  # frames, since a single one shows no velocity


class SharedFeatures(BaseFeaturesExtractor):
    """Actor and critic share two convolutions for frames (STACK, H, W[, C]) or an MLP, and the linking layer."""

    def __init__(self, space: gymnasium.spaces.Box) -> None:
        pixels = space.dtype == np.uint8
        super().__init__(space, 512 if pixels else 64)
        layers: list[nn.Module]
        if pixels:
            channels = self._channels_first(torch.zeros(1, *space.shape)).shape[1]
            layers = [nn.Conv2d(channels, 32, 4, 2), nn.ReLU(), nn.Conv2d(32, 32, 3, 2), nn.ReLU(), nn.Flatten()]
        else:
            layers = [nn.Linear(space.shape[0], 128), nn.ReLU(), nn.Linear(128, 64), nn.ReLU()]
        self.layers = nn.Sequential(*layers)
        self.layers.extend([nn.Linear(self(torch.zeros(1, *space.shape)).shape[1], self.features_dim), nn.ReLU()])

    def forward(self, observation: Tensor) -> Tensor:
        return self.layers(observation if observation.ndim == 2 else self._channels_first(observation) / 255)

    @staticmethod
    def _channels_first(frames: Tensor) -> Tensor:
        return frames.reshape(*frames.shape[:4], -1).movedim(-1, 2).flatten(1, 2)


class PPOAgent:
    """`make` gives an environment with uint8 frames or a state vector; episodes are cut after `horizon` steps."""

    def __init__(
        self,
        make: Callable[[], gymnasium.Env[Any, Any]],
        horizon: int,
        config: PPOConfig,
        seed: int,
        device: torch.device,
    ) -> None:
        self.pixels = config.observation == "pixels"

        def wrapped() -> gymnasium.Env[Any, Any]:
            environment: gymnasium.Env[Any, Any] = gymnasium.wrappers.TimeLimit(make(), horizon)
            if not self.pixels:
                return environment
            environment = gymnasium.wrappers.FrameStackObservation(environment, STACK)
            shape = (*(environment.observation_space.shape or ()), 1)[:4]  # three axes would be taken for one image
            return gymnasium.wrappers.ReshapeObservation(environment, shape)

        optimizer = {"eps": 1e-5, "fused": True}
        policy = {"features_extractor_class": SharedFeatures, "net_arch": [], "optimizer_kwargs": optimizer}
        self.ppo = PPO(
            "MlpPolicy",
            DummyVecEnv([wrapped] * config.environments),
            learning_rate=config.lr,
            n_steps=config.trajectory,
            batch_size=config.minibatch,
            n_epochs=config.epochs,
            clip_range=config.clip,
            vf_coef=config.value_weight,
            ent_coef=config.entropy_weight,
            policy_kwargs=policy,
            seed=seed % 2**32,
            device=device,
        )
        self.ppo.set_logger(Logger(None, []))

    @property
    def samples(self) -> int:
        return self.ppo.num_timesteps

    def learn(self, until: int, seed: int) -> dict[str, float]:
        """Go on to at least `until` samples, in new episodes, so that the result depends only on `state` and `seed`."""
        self.ppo.set_random_seed(seed)
        self.ppo._last_obs = None  # makes it reset the environments
        self.ppo.learn(until - self.samples, reset_num_timesteps=False)
        logged = self.ppo.logger.name_to_value
        return {name: float(logged[f"train/{name}"]) for name in ("loss", "value_loss", "entropy_loss", "approx_kl")}

    def act(self, observations: np.ndarray) -> np.ndarray:
        """Give the most probable actions (B) after the last observations (B, T, ...)."""
        if self.pixels:
            stacked = observations[:, np.arange(observations.shape[1] - STACK, observations.shape[1]).clip(min=0)]
            return self.ppo.predict(stacked.reshape(*stacked.shape[:4], -1), deterministic=True)[0]
        return self.ppo.predict(observations[:, -1], deterministic=True)[0]

    def state(self) -> dict[str, Any]:
        """Give the state as tensors and plain data. The library's own files are pickles, which run code when loaded."""
        policy = self.ppo.policy
        return {"samples": self.samples, "policy": policy.state_dict(), "optimizer": policy.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.ppo.num_timesteps = state["samples"]
        self.ppo.policy.load_state_dict(state["policy"])
        self.ppo.policy.optimizer.load_state_dict(state["optimizer"])
