"""The LightningModules of the image model, the dynamics, the reward head, the joint model and the baselines."""

from torch import Tensor

from stove_pl.baselines.baseline import Baseline
from stove_pl.config.schema import (
    BaselineConfig,
    DiscoverConfig,
    DynamicsConfig,
    JointConfig,
    RewardConfig,
    SharpenConfig,
)
from stove_pl.data import Batch
from stove_pl.data.datamodules import StateBatch
from stove_pl.models import Stove, objectives
from stove_pl.modules.stage import StageModule
from stove_pl.state import Detections, Terms


class ImageModule(StageModule[Stove]):
    """Trains the detector on single frames: to discover objects with the SPNs, or to sharpen them with the sprite."""

    def __init__(self, model: Stove, stage: DiscoverConfig | SharpenConfig, seed: int = 0) -> None:
        sharpen = isinstance(stage, SharpenConfig)
        super().__init__(model, stage, [model.detector, model.sprite if sharpen else model.supair], seed)
        self._objective = objectives.reconstruction_error if sharpen else objectives.image_elbo

    def objective(self, batch: Batch) -> Terms:
        return self._objective(self.model, _frames(batch).flatten(0, 1))


class DynamicsModule(StageModule[Stove]):
    """Trains the dynamics and the filter to predict detections, over horizons that take equal shares of the steps."""

    def __init__(self, model: Stove, stage: DynamicsConfig, seed: int = 0) -> None:
        super().__init__(model, stage, [model.dynamics, model.proposal, model.filter], seed)
        self.horizons, self.softness = stage.horizons, stage.softness

    def objective(self, batch: Batch) -> Terms:
        phase = min(self.step * len(self.horizons) // self.stage.steps, len(self.horizons) - 1)
        return objectives.rollout_error(self.model, _tracks(batch), batch.actions, *self.horizons[phase], self.softness)


class RewardModule(StageModule[Stove]):
    """Trains the reward head on the rollouts of the finished dynamics."""

    def __init__(self, model: Stove, stage: RewardConfig, seed: int = 0) -> None:
        super().__init__(model, stage, [model.reward], seed)
        self.given = stage.given

    def objective(self, batch: Batch) -> Terms:
        if batch.outcomes is None or self.model.reward is None:
            raise TypeError("this stage needs clips with rewards, and a model that was built with it among its stages")
        return objectives.reward_error(self.model, _tracks(batch), batch.actions, batch.outcomes, self.given)


class JointModule(StageModule[Stove]):
    """Trains all parts end to end on the paper's ELBO."""

    def __init__(self, model: Stove, stage: JointConfig, seed: int = 0) -> None:
        parts = [
            model.detector,
            model.sprite or model.supair,
            model.dynamics,
            model.proposal,
            model.filter,
            model.reward,
        ]
        super().__init__(model, stage, parts, seed)
        self.reward_weight, self.reward_ramp = stage.reward_weight, stage.reward_ramp

    def objective(self, batch: Batch) -> Terms:
        weight = self.reward_weight * min((self.step + 1) / self.reward_ramp, 1)
        return objectives.joint_elbo(self.model, _frames(batch), batch.actions, batch.outcomes, weight)


class BaselineModule(StageModule[Baseline]):
    """Trains a baseline on its own objective."""

    def __init__(self, model: Baseline, stage: BaselineConfig, seed: int = 0) -> None:
        super().__init__(model, stage, [model], seed)
        self.frames_at = stage.frames_at

    def objective(self, batch: Batch) -> Terms:
        window = _frames(batch) if self.model.has_pixels else _states(batch)
        return self.model.objective(window[:, : self.frames_at(self.step)], batch.actions)


def _states(batch: Batch) -> Tensor:
    if not isinstance(batch, StateBatch) or batch.states is None:
        raise TypeError("this model trains on true states; give it a StateDataModule")
    return batch.states


def _frames(batch: Batch) -> Tensor:
    if batch.frames is None:
        raise TypeError("this stage trains on frames; give it a VideoDataModule")
    return batch.frames


def _tracks(batch: Batch) -> Detections:
    if batch.tracks is None:
        raise TypeError("this stage trains on detections; give it a TrackDataModule")
    return batch.tracks
