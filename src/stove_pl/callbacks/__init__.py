"""Lightning callbacks for the stage modules."""

from stove_pl.callbacks.progress import StageProgress
from stove_pl.callbacks.validation import RolloutMetrics, RolloutVideo

__all__ = ["RolloutMetrics", "RolloutVideo", "StageProgress"]
