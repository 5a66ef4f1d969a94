"""The part of W&B's sweep format that runs locally, and the choice of each trial's parameters."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, model_validator

from stove_pl.config.validation import Section
from stove_pl.errors import StoveError

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution

Point = dict[str, float]  # per parameter: an index into its `values`, or a number in its range
WIDEST = 2**53  # whole numbers that a float tells apart
RANDOM_STARTS = 5  # trials before the Bayesian search starts to use their results

Distribution = Literal[
    "constant",
    "categorical",
    "int_uniform",
    "uniform",
    "q_uniform",
    "log_uniform",
    "log_uniform_values",
    "q_log_uniform_values",
]


class SweptParameter(Section):
    value: Any = None
    values: Annotated[list[Any], Field(min_length=1)] | None = None
    distribution: Distribution | None = None
    min: int | float | None = None
    max: int | float | None = None
    q: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.values is None and "value" not in self.model_fields_set:
            if self.min is None or self.max is None or self.min > self.max:
                raise ValueError("it needs a value, values, or a min and a larger max")
            if (self.distribution or "").endswith("log_uniform_values") and self.min <= 0:
                raise ValueError("a logarithmic range needs a min above 0")
            if isinstance(self.choices, range) and self.max - self.min > WIDEST:
                raise ValueError(f"a range of whole numbers can span at most {WIDEST:,}")
        return self

    @property
    def choices(self) -> Sequence[Any] | None:
        """Give every value, if they can be listed."""
        if "value" in self.model_fields_set:
            return [self.value]
        has_whole_ends = isinstance(self.min, int) and isinstance(self.max, int)
        whole = self.distribution == "int_uniform" or (self.distribution is None and has_whole_ends)
        return range(int(self.min or 0), int(self.max or 0) + 1) if whole else self.values

    def search_space(self) -> "BaseDistribution":
        from optuna import distributions

        if (choices := self.choices) is None:
            logarithmic = (self.distribution or "").endswith("log_uniform_values")
            return distributions.FloatDistribution(self.min or 0, self.max or 0, log=logarithmic)
        if self.values is None:
            return distributions.IntDistribution(0, len(choices) - 1)
        return distributions.CategoricalDistribution(range(len(choices)))

    def at(self, coordinate: float) -> Any:
        if (choices := self.choices) is not None:
            return choices[int(coordinate)]
        value = math.exp(coordinate) if self.distribution == "log_uniform" else coordinate
        return round(value / self.q) * self.q if (self.distribution or "").startswith("q_") else value


def _dotted(parameters: Any) -> Any:
    """Flatten W&B's nested `parameters`."""
    if not isinstance(parameters, dict):
        return parameters
    flat: dict[str, Any] = {}
    for name, parameter in parameters.items():
        if isinstance(parameter, dict) and isinstance(parameter.get("parameters"), dict):
            flat |= {f"{name}.{key}": inner for key, inner in _dotted(parameter["parameters"]).items()}
        else:
            flat[name] = parameter
    return flat


class Metric(Section):
    name: str = "val/pixel_error"
    goal: Literal["minimize", "maximize"] = "minimize"


class SweepFile(Section):
    method: Annotated[Literal["grid", "random", "bayes"], Field(examples=["random"])]
    metric: Metric = Metric()
    parameters: Annotated[dict[str, SweptParameter], BeforeValidator(_dotted), Field(min_length=1)]
    command: Annotated[list[str | int], Field(examples=['["${env}", stove, train, gravity, "${args}"]'])]
    run_cap: PositiveInt | None = None
    # Only the W&B service uses these.
    name: str | None = None
    description: str | None = None
    program: str | None = None
    project: str | None = None
    entity: str | None = None
    early_terminate: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if "train" not in self.command or "${args}" not in self.command:
            raise ValueError("the sweep's command must be like [${env}, stove, train, PRESET, ${args}]")
        for name, parameter in self.parameters.items():
            if self.method == "grid" and parameter.choices is None:
                raise ValueError(f"a grid needs a list of values for '{name}'; give one, or use the method 'random'")
        return self

    @property
    def arguments(self) -> list[str]:
        """Give what the command passes to `stove train` in every trial."""
        return [str(word) for word in self.command[self.command.index("train") + 1 :] if word != "${args}"]

    @property
    def grid_size(self) -> int | None:
        return math.prod(len(p.choices or []) for p in self.parameters.values()) if self.method == "grid" else None

    def flags(self, point: Point) -> list[str]:
        """Give a trial's parameters, written as a W&B agent writes them."""
        return [f"--{name}={parameter.at(point[name])}" for name, parameter in self.parameters.items()]

    def corner(self) -> Point:
        """Give one valid point, to check the parameters' names with."""
        return {name: 0 if p.choices else p.min or 0 for name, p in self.parameters.items()}

    def propose(self, history: list[tuple[Point, float | None]]) -> Point:
        """Give the next trial's point, given the earlier ones and their results; None for running and failed trials."""
        if self.method == "grid":
            return self._grid_point(len(history))
        optuna = import_optuna()
        seed = len(history)
        space = {name: parameter.search_space() for name, parameter in self.parameters.items()}
        bayesian = optuna.samplers.TPESampler(seed=seed, n_startup_trials=RANDOM_STARTS)
        sampler = bayesian if self.method == "bayes" else optuna.samplers.RandomSampler(seed)
        study = optuna.create_study(sampler=sampler, direction=self.metric.goal)
        for point, value in history:
            if value is not None:
                study.add_trial(optuna.trial.create_trial(params=point, distributions=space, value=value))
        return study.ask(space).params

    def _grid_point(self, index: int) -> Point:
        """Give a point of the grid, in which the last parameter changes fastest."""
        point: Point = {}
        for name, parameter in reversed(self.parameters.items()):
            index, point[name] = divmod(index, len(parameter.choices or []))
        return dict(reversed(point.items()))


def import_optuna() -> Any:
    try:
        import optuna
    except ImportError:
        raise StoveError("this sweep needs Optuna; install it with: pip install optuna") from None
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    return optuna
