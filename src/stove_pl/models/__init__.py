"""The state-space model and its parts, as plain `nn.Module`s."""

from stove_pl.models.stove import Stove
from stove_pl.models.video_model import Prediction, Tracks, VideoModel
from stove_pl.perception.protocols import Detector, Tracker
from stove_pl.physics.dynamics import Dynamics

__all__ = ["Detector", "Dynamics", "Prediction", "Stove", "Tracker", "Tracks", "VideoModel"]
