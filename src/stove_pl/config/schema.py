"""A run's settings, with their types, ranges and defaults. See docs/reference/configuration.md."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    PrivateAttr,
    SerializeAsAny,
    model_validator,
)

from stove_pl.config.trainer import TrainerConfig
from stove_pl.config.validation import Section, Text

GIVEN, SCORED, PREDICTED = 8, 10, 92  # the paper's protocol: frames shown, frames in Table 1's sums, frames predicted

Optimizer = Literal["adam", "amsgrad", "rmsprop", "shampoo"]


def _split_commas(value: Any) -> Any:
    if isinstance(value, int | float):
        return [value]
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


CommaSeparated = BeforeValidator(_split_commas)


class Part(Section):
    """It names a registered part. All other keys are the options of its constructor."""

    model_config = ConfigDict(extra="allow")
    name: str

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


Numbers = Annotated[tuple[FiniteFloat, ...], CommaSeparated]


class VideoConfig(Section):
    """It says how a video is cut when it is trained on without `stove import`. Places are in the video's own pixels."""

    start: NonNegativeInt = 0
    length: PositiveInt | None = None
    skip: PositiveInt = 1
    keep: Annotated[tuple[Literal["repeats", "gaps", "cuts", "cards", "fades", "all"], ...], CommaSeparated] = ()
    crop: Numbers = ()
    size: PositiveInt | None = None
    ignore: Numbers = ()
    corners: Numbers = ()
    sides: Numbers = ()
    ruler: Numbers = ()
    rate: Annotated[FiniteFloat, Field(gt=0)] | None = None
    # These two are for a table of tracks, and a video's settings are stored without them.
    columns: Annotated[tuple[str, ...], CommaSeparated] = Field(default=(), exclude_if=lambda columns: not columns)
    link: Annotated[FiniteFloat, Field(gt=0)] | None = Field(default=None, exclude_if=lambda link: link is None)


class DataConfig(Section):
    scene: Part | None = None
    path: Text | None = None
    video: VideoConfig = VideoConfig()
    points: Numbers = ()
    hold_out: bool | None = None  # None holds frames out of a file, unless it is one short event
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
            raise ValueError("give a scene such as 'gravity' first, or a video or clips as --data.path=CLIPS.npz")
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
    tracker: Part = Part(name="link")
    observation: Literal["sprite", "supair"] = "sprite"
    dynamics: Part = Part(name="pair")
    proposal: Literal["shared", "separate"] = "shared"
    filter: Literal["gain", "product", "direct", "mechanism"] = "gain"
    reward: Literal["pair", "shared", "rules", "mechanism"] = "pair"
    supair: SupairConfig = SupairConfig()
    sprite: SpriteConfig = SpriteConfig()
    transition_std: PositiveFloat = 0.01
    conserve: bool = True
    fit_spread: bool = True


class StageConfig(Section):
    """Every stage has these settings. A stage's class extends them, as its `Settings`."""

    _name: str = PrivateAttr("stage")
    steps: PositiveInt = 1000  # of the optimiser
    batch_size: PositiveInt = 32
    lr: PositiveFloat = 1e-3
    schedule: Literal["cosine", "exponential", "stepwise"] = "cosine"
    decay_steps: PositiveInt = 40000
    milestones: tuple[tuple[Annotated[float, Field(ge=0, le=1)], PositiveFloat], ...] = ()
    min_lr: NonNegativeFloat = 0.0
    optimizer: Optimizer = "adam"
    gradient_norm: PositiveFloat = 1.0
    full_frames: PositiveInt | None = None  # with fewer training frames than these, a run takes fewer steps

    @model_validator(mode="before")
    @classmethod
    def _given_steps_are_exact(cls, settings: Any) -> Any:
        return {"full_frames": None} | settings if isinstance(settings, dict) and "steps" in settings else settings

    def for_frames(self, frames: int) -> Self:
        """Scale the steps to so many frames. They fall slowly, since a fit to few frames must be as precise."""
        return self.shortened(min(frames / self.full_frames, 1) ** 0.25 if self.full_frames else 1)

    def shortened(self, share: float) -> Self:
        """Keep a share of the steps, which are exact from then on."""
        return self.model_copy(update={"steps": max(round(share * self.steps), 1), "full_frames": None})

    @property
    def name(self) -> str:
        """Give the name of its section in the config."""
        return self._name

    @property
    def window(self) -> int:
        """Count how many consecutive frames one training example has."""
        return 1

    @property
    def fewest(self) -> int:
        """Count how many of those must lie within the clip."""
        return self.window


class StoredStage(StageConfig):
    """These are a stage's settings as a checkpoint has them, without the class that checked them."""

    model_config = ConfigDict(extra="allow")


class ControlConfig(Section):
    method: Literal["model", "online", "ppo"] = "model"
    planner: Text | None = None
    samples: PositiveInt = 130000
    round: PositiveInt = 10000
    episodes: Annotated[int, Field(ge=2)] = 100
    goal: Text | None = None
    goals: Annotated[int, Field(ge=2)] = 50


class PPOConfig(Section):
    """These are PPO's settings, with the paper's defaults."""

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


class LoggingConfig(Section):
    every: PositiveInt = 50
    validations: PositiveInt = 10
    checkpoint_seconds: NonNegativeFloat = 30.0
    progress: bool = True
    report: bool = True
    wandb: bool = True
    project: Text = "stove-pl"


class Config(Section):
    """Beside these fields it has a section for each stage, under the stage's name: `config.dynamics`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, SerializeAsAny[StoredStage]] = Field(init=False)

    format: Literal[2] = 2
    recipe: Text = "staged"
    seed: NonNegativeInt = 0
    imports: Annotated[tuple[str, ...], CommaSeparated] = ()
    init: Text | None = None
    stages: Annotated[tuple[str, ...], CommaSeparated] = ("discover", "sharpen", "dynamics")
    data: DataConfig = Field(default={}, validate_default=True)
    model: ModelConfig = ModelConfig()
    control: ControlConfig = ControlConfig()
    ppo: PPOConfig = PPOConfig()
    long_run: LongRunConfig = LongRunConfig()
    trainer: TrainerConfig = TrainerConfig()
    logging: LoggingConfig = LoggingConfig()

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def model_post_init(self, context: Any) -> None:
        for name, section in (self.model_extra or {}).items():
            section._name = name

    def stage(self, name: str) -> StageConfig:
        return getattr(self, name)

    def sections(self) -> list[StageConfig]:
        """Give the settings of the listed stages that have gradients. The others have none."""
        return [self.stage(name) for name in self.stages if name in (self.model_extra or {})]

    def with_model(self, **changed: Any) -> Self:
        """Give a copy with other settings of the model."""
        return self.model_copy(update={"model": self.model.model_copy(update=changed)})

    def training_settings(self) -> dict[str, Any]:
        """Give the settings that decide a run's weights, by dotted key. All others may change when it is resumed."""
        unused = {*(self.model_extra or {}), "control", "ppo"} - set(self.stages)
        others = {"format", "imports", "long_run", "trainer", "logging"}
        return flatten(self.model_dump(mode="json", exclude=unused | others) | {"trainer": self.trainer.decisive()})

    def stored(self) -> dict[str, Any]:
        """Give what a checkpoint keeps."""
        settings = self.model_dump(mode="json", exclude={"imports", "control", "ppo", "logging"})
        return settings | {"trainer": self.trainer.decisive()}


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested settings into dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {f"{prefix}{key}": value}
    return flat
