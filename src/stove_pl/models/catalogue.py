"""The parts that a config can choose from."""

from collections.abc import Callable

from stove_pl.config.registry import Registry
from stove_pl.models.dynamics.graph import GraphDynamics, PlainGraphDynamics
from stove_pl.models.dynamics.pair import PairDynamics
from stove_pl.models.footage.tracker import MatchTracker
from stove_pl.models.games.memory import DirectFilter
from stove_pl.models.games.rules import RuleDynamics
from stove_pl.models.games.tracker import RegionTracker
from stove_pl.models.parts import Detector, Dynamics, Tracker
from stove_pl.models.perception.glimpse_detector import GlimpseDetector
from stove_pl.models.perception.lstm_detector import LSTMDetector
from stove_pl.models.tracking.filters import Filter, GainFilter, ProductFilter
from stove_pl.models.tracking.fitting import FitTracker
from stove_pl.models.tracking.linking import LinkTracker
from stove_pl.state import VideoSpec

DETECTORS = Registry[Detector]("model.detector", glimpse=GlimpseDetector, lstm=LSTMDetector)
DYNAMICS = Registry[Dynamics]("model.dynamics", pair=PairDynamics, graph=GraphDynamics, plain=PlainGraphDynamics)
# `stove train` turns "auto" into "fit" or "match", by the videos.
TRACKERS = Registry[Tracker]("model.tracker", link=LinkTracker, fit=FitTracker, match=MatchTracker, auto=FitTracker)
FILTERS: dict[str, Callable[[VideoSpec], Filter]] = {
    "gain": GainFilter,
    "product": ProductFilter,
    "direct": DirectFilter,
}
DYNAMICS.offer(rules=RuleDynamics)
TRACKERS.offer(regions=RegionTracker)

register_detector = DETECTORS.register
register_dynamics = DYNAMICS.register
register_tracker = TRACKERS.register
