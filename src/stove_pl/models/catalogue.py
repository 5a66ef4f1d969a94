"""The parts that a config can choose from."""

from collections.abc import Callable

from stove_pl.config.registry import Registry
from stove_pl.config.schema import ModelConfig
from stove_pl.models.paper.graph import GraphDynamics, PlainGraphDynamics, SharedReward
from stove_pl.models.paper.lstm_detector import LSTMDetector
from stove_pl.perception.fitting.tracker import FitTracker
from stove_pl.perception.footage.tracker import MatchTracker
from stove_pl.perception.glimpse import GlimpseDetector
from stove_pl.perception.linking import LinkTracker
from stove_pl.perception.moments.tracker import MomentTracker
from stove_pl.perception.protocols import Detector, Tracker
from stove_pl.perception.regions.tracker import RegionTracker
from stove_pl.perception.shapes.tracker import ShapeTracker
from stove_pl.perception.table_tracker import TableTracker
from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.filters import Filter, GainFilter, ProductFilter
from stove_pl.physics.mechanisms.parts import MechanismDynamics, MechanismFilter, MechanismReward
from stove_pl.physics.pair import PairDynamics
from stove_pl.physics.rewards import PairReward, RewardHead
from stove_pl.rules.dynamics import DirectFilter, RuleDynamics, RuleReward

DETECTORS = Registry[Detector]("model.detector", glimpse=GlimpseDetector, lstm=LSTMDetector)
DYNAMICS = Registry[Dynamics](
    "model.dynamics",
    pair=PairDynamics,
    graph=GraphDynamics,
    plain=PlainGraphDynamics,
    rules=RuleDynamics,
    mechanism=MechanismDynamics,
)
# `stove train` turns "auto" into "fit", "shapes", "match" or "table", by the videos.
TRACKERS = Registry[Tracker](
    "model.tracker",
    link=LinkTracker,
    fit=FitTracker,
    match=MatchTracker,
    shapes=ShapeTracker,
    table=TableTracker,
    auto=FitTracker,
    regions=RegionTracker,
    moments=MomentTracker,
)
FILTERS: dict[str, Callable[..., Filter]] = {
    "gain": GainFilter,
    "product": ProductFilter,
    "direct": DirectFilter,
    "mechanism": MechanismFilter,
}
REWARD_HEADS: dict[str, Callable[..., RewardHead]] = {
    "pair": PairReward,
    "shared": SharedReward,
    "rules": RuleReward,
    "mechanism": MechanismReward,
}

register_detector = DETECTORS.register
"""The class decorator `@register_detector(name)` lets a config choose a `Detector` as `model.detector`."""
register_dynamics = DYNAMICS.register
"""The class decorator `@register_dynamics(name)` lets a config choose a `Dynamics` as `model.dynamics`."""
register_tracker = TRACKERS.register
"""The class decorator `@register_tracker(name)` lets a config choose a `Tracker` as `model.tracker`."""


def tracker_class(config: ModelConfig) -> type[Tracker]:
    """Give the class that says what a config's tracker can do. One that a function builds counts as a plain one."""
    factory = TRACKERS.factory(config.tracker)
    return factory if isinstance(factory, type) and issubclass(factory, Tracker) else Tracker
