"""Which stages a callback that monitors a metric takes part in: those that log the metric."""

import logging
from collections.abc import Iterable

from pytorch_lightning import Callback

from stove_pl.config.schema import Config
from stove_pl.errors import StoveError, suggest
from stove_pl.evaluation.scoring import LOGGED_CURVES, LOGGED_FIGURES, LOGGED_HORIZONS
from stove_pl.modules.catalogue import is_built_in, stage_class

ALWAYS = ("val/loss", "step", "epoch")
SCORES = (
    *(f"val/{name}" for name in LOGGED_FIGURES),
    *(f"val/{name}_at_{frame}" for name in LOGGED_CURVES for frame in LOGGED_HORIZONS),
)
FROM_TRUE_STATES = ("val/position_error", "val/detection_error", "val/energy_ratio")
log = logging.getLogger(__name__)


def scores_rollouts(stage: str, config: Config) -> bool:
    """Before a stage trains what predicts, rollouts would say nothing. The last stage always has them."""
    return bool({"dynamics", "reward"} & set(stage_class(stage).trains)) or stage == config.sections()[-1].name


def watches(callback: Callback, stage: str, config: Config) -> bool:
    """A metric that is none of ours is looked for in the last stage."""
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
            log.warning(
                "%s monitors %s, which uses the clips' true positions if they have any. val/pixel_error uses none.",
                type(callback).__name__,
                metric,
            )
