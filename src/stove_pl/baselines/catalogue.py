"""The models that a config can choose in place of STOVE."""

from typing import Any

from stove_pl.baselines.ddpae import DDPAE
from stove_pl.baselines.linear import Linear
from stove_pl.baselines.sqair import SQAIR
from stove_pl.baselines.supervised import Supervised
from stove_pl.baselines.vrnn import VRNN
from stove_pl.config.registry import Registry
from stove_pl.config.schema import ModelConfig
from stove_pl.models import Stove, VideoModel
from stove_pl.state import VideoSpec

BASELINES = Registry[VideoModel](
    "model.baseline", linear=Linear, supervised=Supervised, vrnn=VRNN, ddpae=DDPAE, sqair=SQAIR
)


def new_model(spec: VideoSpec, config: ModelConfig) -> VideoModel:
    return Stove(spec, config) if config.baseline is None else BASELINES.build(config.baseline, spec, config)


def trains_itself(config: ModelConfig) -> bool:
    """Tell whether the model has an objective of its own, in place of STOVE's stages."""
    return config.baseline is not None and config.baseline.name != "linear"


def takes_actions(config: ModelConfig) -> bool:
    """Tell whether the model takes actions. The baselines that learn from pixels on their own do not."""
    model: Any = Stove if config.baseline is None else BASELINES.factories[config.baseline.name]
    return model.takes_actions
