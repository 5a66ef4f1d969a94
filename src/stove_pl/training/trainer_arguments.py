"""Which of Lightning's arguments a config may set, and their values, which jsonargparse reads as for LightningCLI."""

import inspect
import logging
import pkgutil
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, get_args

from pytorch_lightning import Callback, Trainer

from stove_pl.config.schema import Config
from stove_pl.config.trainer import TrainerConfig
from stove_pl.errors import StoveError, suggest
from stove_pl.evaluation.scoring import LOGGED_CURVES, LOGGED_FIGURES, LOGGED_HORIZONS
from stove_pl.modules.catalogue import is_built_in, stage_class

_OWN_STEPS = "each stage is one epoch of its own steps, which its schedule spans; set those, as in --dynamics.steps=N"
_NO_CHECKPOINTS = (
    "it switches off the checkpoints and logs that a run resumes from; the overlay 'smoke' makes a quick run"
)
# Each with the value at which it changes nothing, and the reason why it can have no other.
REFUSED: dict[str, tuple[Any, str]] = {
    "max_epochs": (1, _OWN_STEPS),
    "min_epochs": (0, _OWN_STEPS),
    "max_steps": (-1, _OWN_STEPS),
    "limit_train_batches": (1.0, _OWN_STEPS),
    "check_val_every_n_epoch": (1, "each stage is one epoch; set trainer.val_check_interval or logging.validations"),
    "overfit_batches": (0, "a batch depends only on the seed and the step; for few clips, set --data.train=N"),
    "fast_dev_run": (False, _NO_CHECKPOINTS),
    "barebones": (False, _NO_CHECKPOINTS),
    "model_registry": (None, "it replaces the run's checkpoints; the finished model is in model.ckpt"),
}
OBJECTS = ("callbacks", "logger", "profiler", "strategy", "plugins")  # the arguments that name classes
PARAMETERS = inspect.signature(Trainer).parameters
ALWAYS = ("val/loss", "step", "epoch")
SCORES = (
    *(f"val/{name}" for name in LOGGED_FIGURES),
    *(f"val/{name}_at_{frame}" for name in LOGGED_CURVES for frame in LOGGED_HORIZONS),
)
FROM_TRUE_STATES = ("val/position_error", "val/detection_error", "val/energy_ratio")

log = logging.getLogger(__name__)


def plain_arguments(config: TrainerConfig) -> dict[str, Any]:
    """Give the values of all arguments but the hardware and the `OBJECTS`. This imports nothing that the config names.

    It refuses what Lightning does not know, and what a run could not keep its guarantees under.
    """
    values = {}
    for name, value in config.arguments.items():
        if name not in PARAMETERS:
            advice = suggest(name, PARAMETERS)
            advice = advice if len(advice) < 100 else "it is no argument of Lightning's Trainer"
            raise StoveError(f"unknown setting 'trainer.{name}'; {advice}")
        if name in REFUSED:
            harmless, reason = REFUSED[name]
            one_batch = name == "limit_train_batches" and isinstance(value, int)
            if value != harmless or one_batch:
                raise StoveError(f"trainer.{name} cannot be {value!r}: {reason}")
        elif name not in OBJECTS:
            values[name] = build(name, value, PARAMETERS[name].annotation)
    for name in ("accumulate_grad_batches", "log_every_n_steps", "val_check_interval"):
        if isinstance(value := values.get(name), int | float) and value <= 0:
            raise StoveError(f"trainer.{name} cannot be {value!r}: input should be greater than 0")
    return values


def build(name: str, described: Any, kind: Any) -> Any:
    """Build a value of the type `kind`. For a class, import the `class_path` and call it with the `init_args`."""
    from jsonargparse import ArgumentParser

    parser = ArgumentParser(exit_on_error=False)
    parser.add_argument("--value", type=kind)
    try:
        return parser.instantiate(parser.parse_object({"value": described})).value
    except Exception as error:  # a constructor may be the user's, and raise anything
        raise StoveError(f"trainer.{name}: {_explained(error, name, kind)}") from error


def with_defaults(described: Any, home: str, **defaults: Any) -> Any:
    """Add those `defaults` to an object's `init_args` that its class takes. A bare class name lies in `home`."""
    described = {"class_path": described} if isinstance(described, str) else described
    with suppress(Exception):  # `build` says what is wrong
        path = described["class_path"]
        taken = inspect.signature(pkgutil.resolve_name(path if "." in path else f"{home}.{path}")).parameters
        given = {name: value for name, value in (described.get("init_args") or {}).items() if value is not None}
        return described | {"init_args": {name: value for name, value in defaults.items() if name in taken} | given}
    return described


def _explained(error: Exception, name: str, kind: Any) -> str:
    """Quote jsonargparse without its long list of classes, and add the remedy."""
    lines = [line.strip(" -") for line in str(error).splitlines() if not line.startswith('Parser key "value"')]
    reason = " ".join(lines).partition("Known subclasses")[0][:300].rstrip(". ") or type(error).__name__
    if isinstance(error, ImportError) or "No module named" in reason:
        return f"{reason}; install it, or name your own file in `imports`"
    if name not in OBJECTS:
        return reason
    bases = " or ".join(base.__name__ for base in get_args(kind) or [kind])
    return f"{reason}; check that the class_path names a subclass of {bases}, which takes these init_args"


def scores_rollouts(stage: str, config: Config) -> bool:
    """Tell whether a stage scores rollouts. They say nothing before the dynamics trains, but the last has them."""
    return bool({"dynamics", "reward"} & set(stage_class(stage).trains)) or stage == config.sections()[-1].name


def watches(callback: Callback, stage: str, config: Config) -> bool:
    """Tell whether a callback's metric is logged in this stage. One that is not ours is sought in the last."""
    metric = getattr(callback, "monitor", None)
    if not isinstance(metric, str) or metric in ALWAYS:
        return True
    if metric in SCORES:
        return scores_rollouts(stage, config)
    prefix = metric.partition("/")[0]
    return stage == (prefix if prefix in config.stages else config.sections()[-1].name)


def check_monitors(callbacks: Iterable[Callback], config: Config) -> None:
    """Refuse a metric that nothing can log. Only the user's own callbacks and stages log others than ours."""
    callbacks = list(callbacks)
    all_known = all(type(callback).__module__.startswith("pytorch_lightning.") for callback in callbacks)
    all_known &= all(is_built_in(stage_class(stage)) for stage in config.stages)
    for callback in callbacks:
        if not isinstance(metric := getattr(callback, "monitor", None), str):
            continue
        if all_known and metric not in (*ALWAYS, *SCORES) and metric.partition("/")[0] not in config.stages:
            common = ["val/loss", *SCORES[: len(LOGGED_FIGURES)], *(f"{stage}/loss" for stage in config.stages)]
            raise StoveError(
                f"{type(callback).__name__} monitors '{metric}', which is not logged; {suggest(metric, common)}"
            )
        if metric.startswith(FROM_TRUE_STATES):
            uses = "which uses the clips' true positions if they have any. val/pixel_error uses none."
            log.warning("%s monitors %s, %s", type(callback).__name__, metric, uses)
