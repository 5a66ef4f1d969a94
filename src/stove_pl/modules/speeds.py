"""Noting, beside a model's laws, where its video runs at another speed than they say."""

from dataclasses import replace

import torch

from stove_pl.data import Videos
from stove_pl.data.scenes import SPLITS
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.law_tracks import MOST_FRAMES, as_windows, tracks_in
from stove_pl.physics.identification.speeds import Speed, stretches, window_speeds
from stove_pl.physics.pair import PairDynamics
from stove_pl.tracks import compacted


@torch.no_grad()
def note_speeds(dynamics: PairDynamics, model: StateSpaceModel, videos: Videos) -> None:
    """Note where a user's video changes its speed. That only describes the video, so all of its frames are read."""
    laws, windows = dynamics.named.laws, []
    if not laws:
        return
    for split in SPLITS:
        clips = getattr(videos, split)
        if clips.source_frames is None or clips.source_videos is None:
            return
        seen = tracks_in(model, videos, (split,), in_order=True)
        seen = compacted(seen[: max(MOST_FRAMES // seen.appearance.shape[1], 1), :MOST_FRAMES])
        for clip, first, last, speed in window_speeds(laws, as_windows(dynamics, seen, laws)):
            numbers = clips.source_frames[clip]
            windows.append(Speed(int(clips.source_videos[clip]), int(numbers[first]), int(numbers[last]), speed))
    speeds = [
        dict(zip(("video", "first", "last", "speed"), stretch, strict=True)) for stretch in stretches(sorted(windows))
    ]
    if speeds:
        dynamics.named.adopt(replace(laws, findings=laws.findings | {"speeds": speeds}))
