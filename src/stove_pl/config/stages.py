"""The settings of the built-in stages. They lie apart from the stages, so that checking a flag needs no torch."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from stove_pl.config.schema import GIVEN, SCORED, CommaSeparated, Optimizer, StageConfig

Horizon = tuple[Annotated[int, Field(ge=2)], PositiveInt]  # frames given, and frames predicted


class DiscoverSettings(StageConfig):
    steps: PositiveInt = 60
    batch_size: PositiveInt = 32
    lr: PositiveFloat = 2e-2


class SharpenSettings(StageConfig):
    steps: PositiveInt = 400
    batch_size: PositiveInt = 16
    lr: PositiveFloat = 8e-3
    optimizer: Optimizer = "shampoo"
    full_frames: PositiveInt | None = 40000
    pixel_phase: bool = True


class DynamicsSettings(StageConfig):
    steps: PositiveInt = 240
    batch_size: PositiveInt = 256
    lr: PositiveFloat = 2e-2
    optimizer: Optimizer = "shampoo"
    full_frames: PositiveInt | None = 50000
    prune: bool = True
    laws: bool = True
    without: Annotated[tuple[str, ...], CommaSeparated] = ()
    softness: NonNegativeFloat = 0.0
    shrinkage: NonNegativeFloat = 0.0
    horizons: Annotated[tuple[Horizon, ...], Field(min_length=1)] = ((3, 2), (4, 3), (4, 3), (8, 6))

    @property
    def window(self) -> int:
        return max(given + predicted for given, predicted in self.horizons)


class RewardSettings(StageConfig):
    steps: PositiveInt = 600
    batch_size: PositiveInt = 256
    lr: PositiveFloat = 1e-2
    full_frames: PositiveInt | None = 50000
    given: Annotated[int, Field(ge=2)] = 4
    predicted: PositiveInt = 6

    @property
    def window(self) -> int:
        return self.given + self.predicted

    @property
    def fewest(self) -> int:
        """Let a window run past its clip, so that an episode's last step is seen at every horizon."""
        return self.given + 1


class JointSettings(StageConfig):
    steps: PositiveInt = 1000
    batch_size: PositiveInt = 32
    lr: PositiveFloat = 2e-4
    frames: Annotated[int, Field(ge=3)] = 8
    reward_weight: NonNegativeFloat = 15000.0
    reward_ramp: PositiveInt = 20000

    @property
    def window(self) -> int:
        return self.frames


class BaselineSettings(StageConfig):
    steps: PositiveInt = 100000
    batch_size: PositiveInt = 32
    lr: PositiveFloat = 1e-3
    frames: Annotated[int, Field(ge=2)] = GIVEN + SCORED
    first_frames: PositiveInt | None = None
    growth: Annotated[float, Field(gt=0, le=1)] = 0.35

    @property
    def window(self) -> int:
        return self.frames

    def frames_at(self, step: int, total: int | None = None) -> int:
        """Grow windows from `first_frames` to `frames`, in the first share `growth` of the steps."""
        first = self.first_frames or self.frames
        grown = abs(self.frames - first) * step / (self.growth * (total or self.steps))
        return min(first + int(grown), self.frames)


class LayersSettings(StageConfig):
    steps: PositiveInt = 150
    batch_size: PositiveInt = 8
    lr: PositiveFloat = 2e-2


SECTIONS: dict[str, type[StageConfig]] = {
    "discover": DiscoverSettings,
    "sharpen": SharpenSettings,
    "dynamics": DynamicsSettings,
    "joint": JointSettings,
    "reward": RewardSettings,
    "baseline": BaselineSettings,
    "layers": LayersSettings,
}
