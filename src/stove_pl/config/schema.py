"""Every setting of a run, with its type, range and default. docs/configuration.md explains them."""

from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from stove_pl.config.validation import Section

CONFIG_FORMAT = 1
GIVEN, SCORED, PREDICTED = 8, 10, 92  # the paper's protocol: frames shown, frames in Table 1's sums, frames predicted

StageName = Literal["discover", "sharpen", "dynamics", "joint", "reward", "baseline"]
PlannerName = Literal["held", "mcts"]


def _split_commas(value: Any) -> Any:
    if isinstance(value, int | float):
        return [value]
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


def _number_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


CommaSeparated = BeforeValidator(_split_commas)
Text = Annotated[str, BeforeValidator(_number_as_text)]


class Part(Section):
    """A registered part, by name. All other keys are the options of its constructor."""

    model_config = ConfigDict(extra="allow")
    name: str

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class DataConfig(Section):
    scene: Part | None = None
    path: Text | None = None
    extra: Annotated[tuple[str, ...], CommaSeparated] = ()
    objects: PositiveInt | None = None
    radius: Annotated[tuple[PositiveFloat, ...], CommaSeparated] = ()
    background: Text | None = None
    seed: NonNegativeInt = 0
    train: PositiveInt = 1000
    validation: PositiveInt = 100
    test: PositiveInt = 300
    length: Annotated[int, Field(ge=GIVEN + SCORED)] = 100
    linear_bound: PositiveFloat | None = None

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if self.scene is None and self.path is None:
            raise ValueError(
                "give a scene such as 'gravity' first, or clips from 'stove import' as --data.path=CLIPS.npz"
            )
        return self


class SupairConfig(Section):
    overlap_penalty: PositiveFloat = 10.0


class SpriteConfig(Section):
    cells: Annotated[int, Field(ge=4)] = 48
    pixel_std: PositiveFloat = 0.1
    shape_code: NonNegativeInt = 0


class ModelConfig(Section):
    baseline: Part | None = None
    detector: Part = Part(name="glimpse")
    observation: Literal["sprite", "supair"] = "sprite"
    dynamics: Part = Part(name="pair")
    proposal: Literal["shared", "separate"] = "shared"
    filter: Literal["gain", "product"] = "gain"
    reward: Literal["pair", "shared"] = "pair"
    supair: SupairConfig = SupairConfig()
    sprite: SpriteConfig = SpriteConfig()
    transition_std: PositiveFloat = 0.01
    conserve: bool = True
    fit_spread: bool = True


class StageConfig(Section):
    """What every stage has. Each has its own defaults below."""

    name: ClassVar[StageName]
    steps: PositiveInt
    batch_size: PositiveInt
    lr: PositiveFloat
    schedule: Literal["cosine", "exponential", "stepwise"] = "cosine"
    decay_steps: PositiveInt = 40000
    milestones: tuple[tuple[Annotated[float, Field(ge=0, le=1)], PositiveFloat], ...] = ()
    min_lr: NonNegativeFloat = 0.0
    optimizer: Literal["adam", "amsgrad", "rmsprop"] = "adam"
    gradient_norm: PositiveFloat = 1.0

    @property
    def window(self) -> int:
        """How many consecutive frames one training example has."""
        return 1

    @property
    def fewest(self) -> int:
        """How many of those must lie within the clip."""
        return self.window


class DiscoverConfig(StageConfig):
    name = "discover"
    steps: PositiveInt = 200
    batch_size: PositiveInt = 64
    lr: PositiveFloat = 5e-3


class SharpenConfig(StageConfig):
    name = "sharpen"
    steps: PositiveInt = 2000
    batch_size: PositiveInt = 16
    lr: PositiveFloat = 3e-3


class DynamicsConfig(StageConfig):
    name = "dynamics"
    steps: PositiveInt = 1000
    batch_size: PositiveInt = 128
    lr: PositiveFloat = 8e-3
    softness: NonNegativeFloat = 0.0
    horizons: Annotated[tuple[tuple[Annotated[int, Field(ge=2)], PositiveInt], ...], Field(min_length=1)] = (
        (3, 2),
        (4, 4),
        (8, 10),
    )

    @property
    def window(self) -> int:
        return max(given + predicted for given, predicted in self.horizons)


class JointConfig(StageConfig):
    name = "joint"
    steps: PositiveInt = 1000
    batch_size: PositiveInt = 32
    lr: PositiveFloat = 2e-4
    frames: Annotated[int, Field(ge=3)] = 8
    reward_weight: NonNegativeFloat = 15000.0
    reward_ramp: PositiveInt = 20000

    @property
    def window(self) -> int:
        return self.frames


class RewardConfig(StageConfig):
    name = "reward"
    steps: PositiveInt = 600
    batch_size: PositiveInt = 256
    lr: PositiveFloat = 1e-2
    given: Annotated[int, Field(ge=2)] = 4
    predicted: PositiveInt = 6

    @property
    def window(self) -> int:
        return self.given + self.predicted

    @property
    def fewest(self) -> int:
        """A window may run past its clip, so that an episode's last step is seen at every horizon."""
        return self.given + 1


class BaselineConfig(StageConfig):
    name = "baseline"
    steps: PositiveInt = 100000
    batch_size: PositiveInt = 32
    lr: PositiveFloat = 1e-3
    frames: Annotated[int, Field(ge=2)] = GIVEN + SCORED
    first_frames: PositiveInt | None = None
    growth: Annotated[float, Field(gt=0, le=1)] = 0.35

    @property
    def window(self) -> int:
        return self.frames

    def frames_at(self, step: int) -> int:
        """Windows grow from `first_frames` to `frames`, in the first share `growth` of the steps."""
        first = self.first_frames or self.frames
        return min(first + int(abs(self.frames - first) * step / (self.growth * self.steps)), self.frames)


class ControlConfig(Section):
    method: Literal["model", "ppo"] = "model"
    planner: PlannerName = "held"
    samples: PositiveInt = 130000
    round: PositiveInt = 10000
    episodes: Annotated[int, Field(ge=2)] = 100


class PPOConfig(Section):
    """The defaults are the paper's."""

    observation: Literal["pixels", "state"] = "pixels"
    minutes: PositiveFloat | None = None
    environments: PositiveInt = 32
    trajectory: PositiveInt = 16
    minibatch: Annotated[int, Field(ge=2)] = 16
    epochs: PositiveInt = 4
    lr: PositiveFloat = 2e-4
    clip: PositiveFloat = 0.1
    value_weight: NonNegativeFloat = 0.5
    entropy_weight: NonNegativeFloat = 0.01


class LongRunConfig(Section):
    frames: NonNegativeInt = 5000
    sequences: PositiveInt = 32


class TrainerConfig(Section):
    accelerator: Literal["auto", "cpu", "cuda", "mps"] = "auto"
    devices: PositiveInt | None = None
    num_nodes: PositiveInt | None = None
    precision: Annotated[Literal["32", "bf16-mixed", "16-mixed"], BeforeValidator(_number_as_text)] = "32"


class LoggingConfig(Section):
    every: PositiveInt = 50
    validations: PositiveInt = 4
    checkpoint_seconds: NonNegativeFloat = 30.0
    progress: bool = True
    report: bool = True
    wandb: bool = True
    project: Text = "stove-pl"


class Config(Section):
    format: Literal[1] = 1
    recipe: Text = "staged"
    seed: NonNegativeInt = 0
    imports: Annotated[tuple[str, ...], CommaSeparated] = ()
    init: Text | None = None
    stages: Annotated[tuple[StageName, ...], CommaSeparated] = ("discover", "sharpen", "dynamics")
    data: DataConfig = Field(default={}, validate_default=True)
    model: ModelConfig = ModelConfig()
    discover: DiscoverConfig = DiscoverConfig()
    sharpen: SharpenConfig = SharpenConfig()
    dynamics: DynamicsConfig = DynamicsConfig()
    joint: JointConfig = JointConfig()
    reward: RewardConfig = RewardConfig()
    baseline: BaselineConfig = BaselineConfig()
    control: ControlConfig = ControlConfig()
    ppo: PPOConfig = PPOConfig()
    long_run: LongRunConfig = LongRunConfig()
    trainer: TrainerConfig = TrainerConfig()
    logging: LoggingConfig = LoggingConfig()

    def stage(self, name: StageName) -> StageConfig:
        return getattr(self, name)

    def training_settings(self) -> dict[str, Any]:
        """The settings that decide a run's weights, by dotted key. All others may change when it is resumed."""
        unused: set[str] = {*get_args(StageName), "control", "ppo"} - set(self.stages)
        settings = self.model_dump(
            mode="json", exclude={"format", "imports", "long_run", "trainer", "logging", *unused}
        )
        return flatten(settings) | {"trainer.precision": self.trainer.precision}


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings by dotted key."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {f"{prefix}{key}": value}
    return flat
