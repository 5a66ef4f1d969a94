"""What every stage declares, and the base of those without gradients. `stage.py` has the base of the others."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Literal

from torch import nn

from stove_pl.config.schema import Config
from stove_pl.data import Clips
from stove_pl.errors import StoveError, suggest
from stove_pl.models import VideoModel

PARTS = ("detector", "observation", "sprite", "supair", "dynamics", "proposal", "filter", "reward", "tracker")


def parts_of(model: VideoModel, names: Iterable[str]) -> list[nn.Module | None]:
    """Give the model's parts of these names, with None for one that it does not have."""
    if unknown := [name for name in names if name not in PARTS]:
        raise StoveError(f"a model has no part '{unknown[0]}' to train; {suggest(unknown[0], PARTS)}")
    return [getattr(model, name, None) for name in names]


class Stage:
    """A stage is one step of a run, and fits some parts of a model. A subclass describes itself by these attributes."""

    trains: ClassVar[tuple[str, ...]] = ()  # of PARTS
    needs: ClassVar[tuple[str, ...]] = ()  # the parts that an earlier stage, or the model of `init`, must have trained
    renews: ClassVar[tuple[str, ...]] = ()  # the parts that it does not take over from the model of `init`
    reads: ClassVar[Literal["frames", "tracks"]] = "frames"
    wide: ClassVar[bool] = False  # whether its operations are large enough to gain from several threads

    @classmethod
    def check(cls, config: Config) -> None:
        """Raise a `StoveError` if the stage does not suit the rest of the config."""

    @classmethod
    def check_clips(cls, clips: Clips) -> None:
        """Raise a `StoveError` if the training clips lack something that it needs."""


class Estimator(Stage, ABC):
    """An estimator is a stage without gradients. In a run, rank 0 fits it and shares the weights.

    One that `stages` lists is built without arguments. The others open or close a run, or a stage with gradients.
    """

    @abstractmethod
    def fit(self, model: Any, videos: Any) -> None:
        """Set some of the model's weights from `Videos`."""
