"""The stage that notes, beside a model's laws, where its video runs at another speed than they say."""

from dataclasses import replace
from typing import cast

from stove_pl.data import Videos
from stove_pl.data.scenes import SPLITS
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.base import Estimator
from stove_pl.modules.forecasts import tracks_in
from stove_pl.physics.identification.identify import MOST_FRAMES
from stove_pl.physics.identification.speeds import stretches, window_speeds
from stove_pl.physics.identification.windows import windows_of
from stove_pl.physics.laws import SpeedChange
from stove_pl.physics.pair import PairDynamics
from stove_pl.physics.solver.solver import meetings
from stove_pl.tracks import compacted, mean_objects


class SpeedChanges(Estimator):
    """This only describes a user's video and changes no prediction, so all of its frames are read."""

    def fit(self, model: StateSpaceModel, videos: Videos) -> None:
        dynamics = cast(PairDynamics, model.dynamics)
        laws, found = dynamics.laws, []
        for split in SPLITS if laws else ():
            clips = getattr(videos, split)
            if clips.source_frames is None or clips.source_videos is None:
                return
            seen = tracks_in(model, videos, (split,), in_order=True)
            seen = compacted(seen[: max(MOST_FRAMES // seen.appearance.shape[1], 1), :MOST_FRAMES])
            objects = mean_objects(seen)
            for window in window_speeds(
                laws, windows_of(seen, objects, meetings(objects, dynamics.passes.cpu()), laws)
            ):
                first, last = clips.source_frames[window.video, [window.first, window.last]].tolist()
                found.append(SpeedChange(int(clips.source_videos[window.video]), first, last, window.speed))
        dynamics.laws = replace(laws, findings=replace(laws.findings, speeds=tuple(stretches(sorted(found)))))
