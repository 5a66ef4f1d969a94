"""The stage `layers`: the sprite learns from the objects that the tracker `fit` finds with it."""

from collections.abc import Collection
from typing import cast

import torch

from stove_pl.config.schema import Config
from stove_pl.config.stages import LayersSettings
from stove_pl.data import Batch, Videos
from stove_pl.errors import StoveError
from stove_pl.models import objectives
from stove_pl.models.catalogue import tracker_class
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.base import Estimator
from stove_pl.modules.catalogue import register_stage
from stove_pl.modules.stage import StageModule
from stove_pl.perception.fitting.kernels.rendering import MARGIN
from stove_pl.perception.fitting.tracker import FitTracker, never_changed
from stove_pl.perception.geometry import cell_centres
from stove_pl.perception.sprite import STEEPNESS
from stove_pl.state import Terms

WINDOWS = 96  # in which the occlusions are measured
FRAMES = 10  # of each
MOST_VALUES = 2**25  # in all of those frames, which bounds their memory
FIRST_EDGE = 0.35  # pixels over which the untrained template fades
BLUR = 0.6  # pixels
FIRST_PENALTY = 0.06  # of the squared contrast


@register_stage("layers")
class LayersModule(StageModule[StateSpaceModel]):
    """The sprite learns to draw the frames again, as layers in the order of their depth."""

    Settings = LayersSettings
    trains = ("sprite", "tracker")
    stream = 6

    @classmethod
    def check(cls, config: Config) -> None:
        if not issubclass(tracker_class(config.model), FitTracker):
            raise StoveError(
                "the stage 'layers' trains the tracker 'fit'; set --model.tracker=fit, "
                "or --stages=discover,sharpen,dynamics"
            )

    def objective(self, batch: Batch) -> Terms:
        return objectives.layers_error(self.model, batch.require("frames").flatten(0, 1))

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Blur the template's gradient. Its cells are finer than the pixels, so it would otherwise learn noise."""
        assert self.model.sprite is not None
        if (gradient := self.model.sprite.logits.grad) is not None:
            spec = self.model.spec
            pixels = MARGIN * spec.radius / spec.pixel * cell_centres(len(gradient), gradient)
            blur = (-0.5 * ((pixels - pixels.unsqueeze(1)) / BLUR).square()).softmax(1)
            gradient.copy_(blur @ gradient @ blur.T)

    @torch.no_grad()
    def before(self, videos: Videos, untrained: Collection[str]) -> None:
        model, spec = self.model, self.model.spec
        if "sprite" in untrained and model.sprite is not None:
            model.sprite.logits.mul_(spec.radius / spec.pixel / (STEEPNESS * FIRST_EDGE))
        cast(FitTracker, model.tracker).birth_penalty.copy_(FIRST_PENALTY * model.backdrop.contrast.square())
        self.after(videos)

    def after(self, videos: Videos) -> None:
        Occlusions().fit(self.model, videos)


class Occlusions(Estimator):
    """It measures the static occluders, the objects' sizes and their order in depth, for the tracker `fit`."""

    @torch.no_grad()
    def fit(self, model: StateSpaceModel, videos: Videos) -> None:
        assert model.sprite is not None
        clips = videos.train
        length = min(FRAMES, int(clips.lengths.max()))
        affordable = max(MOST_VALUES // (length * clips.frames[0, 0].size), 4)
        count = min(WINDOWS, 2 * int(clips.lengths.sum()) // length, affordable)
        frames = torch.from_numpy(clips.frames[clips.sample(count, length)])
        model.backdrop.front.copy_(never_changed(model.backdrop, frames))
        cast(FitTracker, model.tracker).calibrate(model.sprite, model.backdrop, frames, model.detect_clips(frames))
