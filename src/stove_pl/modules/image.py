"""One name for both stages that train on single frames."""

from typing import Any

from stove_pl.data import Batch, Videos
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.base import parts_of
from stove_pl.modules.stage import StageModule
from stove_pl.modules.stages.discover import DiscoverModule
from stove_pl.modules.stages.sharpen import SharpenModule
from stove_pl.state import Terms


class ImageModule(StageModule[StateSpaceModel]):
    """Is the stage `discover` or `sharpen`, whichever's settings it gets."""

    @property
    def _kind(self) -> Any:
        return SharpenModule if isinstance(self.stage, SharpenModule.Settings) else DiscoverModule

    def _parts(self) -> list[Any]:
        return parts_of(self.model, self._kind.trains)

    def objective(self, batch: Batch) -> Terms:
        return self._kind.objective(self, batch)

    def after(self, videos: Videos) -> None:
        self._kind.after(self, videos)
