"""The parts of a model that a stage can name."""

from collections.abc import Iterable

from torch import nn

from stove_pl.errors import StoveError, suggest
from stove_pl.models import VideoModel

PARTS = ("detector", "observation", "sprite", "supair", "dynamics", "proposal", "filter", "reward", "tracker")


def parts_of(model: VideoModel, names: Iterable[str]) -> list[nn.Module | None]:
    """None for a part that this model does not have."""
    if unknown := [name for name in names if name not in PARTS]:
        raise StoveError(f"a model has no part '{unknown[0]}' to train; {suggest(unknown[0], PARTS)}")
    return [getattr(model, name, None) for name in names]
