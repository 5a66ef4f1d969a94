"""The stages that learn from cached detections: `dynamics`, with the filter, and then `reward`."""

from collections.abc import Collection

import torch

from stove_pl.config.schema import GIVEN, SCORED, Config, StageConfig
from stove_pl.config.stages import DynamicsSettings, RewardSettings
from stove_pl.data import Batch, Clips, VideoDataModule, Videos
from stove_pl.data.detections import sample_tracks
from stove_pl.errors import StoveError
from stove_pl.models import objectives
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.catalogue import register_stage
from stove_pl.modules.stage import StageModule
from stove_pl.modules.stages.calibration import WINDOWS, needed_clips, sample_for_laws
from stove_pl.modules.stages.laws import Identification, ModelSelection, SpeedChanges, takes_laws
from stove_pl.physics.terms.library import library
from stove_pl.state import Terms

FIELD_SHARE = 1 / 2  # of the steps, for the network of one field, where the laws reach the noise
FILTER_SHARE = 1 / 6  # likewise, for the filter alone
HASTE = 2.5  # the factor on the learning rate of those small networks


@register_stage("dynamics")
class DynamicsModule(StageModule[StateSpaceModel]):
    """This stage trains the dynamics and the filter on rollouts in the detector's cached tracks.

    The rollouts grow longer by the settings' `horizons`. `before` seeks named laws, and `after` keeps the networks only
    if they predict better than those.
    """

    Settings = DynamicsSettings
    trains = ("dynamics", "proposal", "filter")
    needs = ("detector",)
    renews = ("dynamics", "proposal", "filter", "reward")
    reads = "tracks"
    stream = 2

    @classmethod
    def check(cls, config: Config) -> None:
        library(without=config.dynamics.without)

    def before(self, videos: Videos, untrained: Collection[str]) -> None:
        seeks_laws = self.stage.laws and "dynamics" in untrained and takes_laws(self.model)
        videos = sample_for_laws(self.model, videos) if seeks_laws else videos
        super().before(videos, untrained)
        if seeks_laws:
            Identification(library(self.stage.without), self.stage.prune).fit(self.model, videos)

    def datamodule(self, videos: Videos) -> VideoDataModule:
        return super().datamodule(needed_clips(self.model, videos))

    @property
    def is_needless(self) -> bool:
        return self.model.dynamics.named_laws().rigid is not None

    def needed_settings(self) -> StageConfig:
        """Shorten the default schedule where the laws reach the noise. The filter alone needs no curriculum."""
        stage, usual, findings = self.stage, DynamicsSettings(), self.model.dynamics.named_laws().findings
        if not findings.reaches_noise or (stage.lr, stage.horizons) != (usual.lr, usual.horizons):
            return stage
        share, horizons = (FIELD_SHARE, stage.horizons) if findings.unnamed else (FILTER_SHARE, stage.horizons[-1:])
        return stage.shortened(share).model_copy(update={"lr": HASTE * stage.lr, "horizons": horizons})

    def after(self, videos: Videos) -> None:
        if takes_laws(self.model) and (self.stage.laws or self.model.dynamics.named_laws()):
            ModelSelection(library(self.stage.without)).fit(self.model, videos)
            SpeedChanges().fit(self.model, videos)

    def objective(self, batch: Batch) -> Terms:
        """Validation has the last horizon, so that its losses can be compared."""
        given, predicted = self.stage.horizons[self._phase(self.step) if self.training else -1]
        tracks = batch.require("tracks")
        terms = objectives.rollout_error(self.model, tracks, batch.actions, given, predicted, self.stage.softness)
        if self.stage.shrinkage and self.training and (videos := self._videos()) is not None:
            # A prior on the weights counts for less, the more frames there are.
            prior = self.stage.shrinkage * self.model.dynamics.complexity() / int(videos.train.lengths.sum())
            terms["loss"] = terms["loss"] + prior
        return terms

    def on_train_batch_start(self, batch: Batch, batch_index: int) -> None:
        starts_phase = self.step > 0 and self._phase(self.step) > self._phase(self.step - 1)
        starts_step = batch_index % self.trainer.accumulate_grad_batches == 0
        if self.stage.prune and starts_phase and starts_step and (videos := self._videos()) is not None:
            self._prune(videos)

    def _videos(self) -> Videos | None:
        return getattr(self.trainer.datamodule, "videos", None)  # type: ignore[attr-defined]

    def _phase(self, step: int) -> int:
        """Give the phase of the curriculum, whose horizons take equal shares of the steps."""
        phases = len(self.stage.horizons)
        return min(step * phases // self.total_steps, phases - 1)

    @torch.no_grad()
    def _prune(self, videos: Videos) -> None:
        """Prune as the first rank decides, since rounding might otherwise split the ranks."""
        model, dynamics = self.model, self.model.dynamics
        tracks, actions = sample_tracks(model, videos, WINDOWS, GIVEN + SCORED, cached=True)
        dynamics.prune(lambda: float(objectives.rollout_error(model, tracks, actions, GIVEN, SCORED)["distance"]))
        if self.trainer.world_size > 1:
            weights = {name: tensor.cpu() for name, tensor in dynamics.state_dict().items()}
            dynamics.load_state_dict(self.trainer.strategy.broadcast(weights))


@register_stage("reward")
class RewardModule(StageModule[StateSpaceModel]):
    """This stage trains the reward head on rollouts of the finished dynamics. The clips must have rewards."""

    Settings = RewardSettings
    trains = renews = ("reward",)
    needs = ("detector",)
    reads = "tracks"
    stream = 4

    @classmethod
    def check(cls, config: Config) -> None:
        if "reward" in config.stages and "dynamics" in config.stages[config.stages.index("reward") :]:
            raise StoveError("the stage 'reward' learns from the finished dynamics; list it after 'dynamics'")

    @classmethod
    def check_clips(cls, clips: Clips) -> None:
        if clips.rewards is None:
            raise StoveError("these clips have no rewards; leave out the stage 'reward'")

    def objective(self, batch: Batch) -> Terms:
        if batch.outcomes is None or self.model.reward is None:
            raise TypeError("this stage needs clips with rewards, and a model that was built with it among its stages")
        tracks = batch.require("tracks")
        return objectives.reward_error(self.model, tracks, batch.actions, batch.outcomes, self.stage.given)
