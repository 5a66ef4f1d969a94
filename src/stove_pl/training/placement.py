"""The device of each stage: a run's GPU where that pays, and otherwise the CPU."""

from collections.abc import Iterable

from stove_pl.config.schema import Config
from stove_pl.models.catalogue import DETECTORS, DYNAMICS, TRACKERS
from stove_pl.modules.catalogue import all_stages, is_built_in
from stove_pl.perception.glimpse import GlimpseDetector
from stove_pl.physics.pair import PairDynamics


def prefers_cpu(config: Config, stages: Iterable[str]) -> bool:
    """Tell whether these stages are thousands of small operations and kernels, which a GPU would only slow down.

    That is known of the built-in stages with the default parts. Any choice of the user's about the hardware stands.
    """
    trainer, model = config.trainer, config.model
    chosen = trainer.accelerator != "auto" or trainer.devices is not None or trainer.precision != "32"
    if chosen or {"strategy", "plugins"} & set(trainer.arguments):
        return False
    has_default_parts = (
        model.baseline is None
        and DETECTORS.factory(model.detector) is GlimpseDetector
        and DYNAMICS.factory(model.dynamics) is PairDynamics
        and TRACKERS.factory(model.tracker).__module__.startswith("stove_pl.")
    )
    kinds = (all_stages()[name] for name in stages)
    return has_default_parts and all(is_built_in(kind) and not kind.wide for kind in kinds)
