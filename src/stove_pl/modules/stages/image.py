"""The stages that train the detector on single frames: `discover` and `sharpen`."""

from typing import Any

from stove_pl.config.schema import Config
from stove_pl.config.stages import DiscoverSettings, SharpenSettings
from stove_pl.data import Batch, Videos
from stove_pl.data.detections import sample_tracks
from stove_pl.errors import StoveError
from stove_pl.models import objectives
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.base import Estimator, parts_of
from stove_pl.modules.catalogue import register_stage
from stove_pl.modules.stage import StageModule
from stove_pl.state import Terms

WINDOWS = 256  # in which the pixel phase is measured
FRAMES = 12  # of each


@register_stage("discover")
class DiscoverModule(StageModule[StateSpaceModel]):
    """The detector and the SPNs find the objects, under SuPAIR's ELBO."""

    Settings = DiscoverSettings
    trains = ("detector", "supair")
    stream = 0

    def objective(self, batch: Batch) -> Terms:
        return objectives.image_elbo(self.model, batch.require("frames").flatten(0, 1))


@register_stage("sharpen")
class SharpenModule(StageModule[StateSpaceModel]):
    """The detector and the sprite learn to draw the frames again."""

    Settings = SharpenSettings
    trains = ("detector", "sprite")
    stream = 1

    @classmethod
    def check(cls, config: Config) -> None:
        if config.model.observation != "sprite":
            raise StoveError(
                "the stage 'sharpen' trains a sprite; set --model.observation=sprite or leave the stage out"
            )

    def objective(self, batch: Batch) -> Terms:
        return objectives.reconstruction_error(self.model, batch.require("frames").flatten(0, 1))

    def after(self, videos: Videos) -> None:
        if self.stage.pixel_phase:
            PixelLocking().fit(self.model, videos)


class PixelLocking(Estimator):
    """It measures the pixel phase in the wiggles of the tracks."""

    def fit(self, model: StateSpaceModel, videos: Videos) -> None:
        model.pixel_phase.amplitudes.zero_()
        tracks, _ = sample_tracks(model, videos, WINDOWS, FRAMES, cached=False)
        model.pixel_phase.fit(tracks.position.mean)


class ImageModule(StageModule[StateSpaceModel]):
    """This stage trains the detector on single frames, as `discover` or as `sharpen`, whichever's settings it gets.

    `discover` finds the objects under SuPAIR's ELBO. In `sharpen`, the detector and the sprite learn to draw the frames
    again.
    """

    @property
    def _kind(self) -> Any:
        return SharpenModule if isinstance(self.stage, SharpenModule.Settings) else DiscoverModule

    def _parts(self) -> list[Any]:
        return parts_of(self.model, self._kind.trains)

    def objective(self, batch: Batch) -> Terms:
        return self._kind.objective(self, batch)

    def after(self, videos: Videos) -> None:
        self._kind.after(self, videos)
