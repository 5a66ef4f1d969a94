"""Counting a crowd of like objects at a glance, so that one beyond a tracker's limit is refused at once."""

from contextlib import suppress

import numpy as np
import torch

from stove_pl.config.schema import Config
from stove_pl.data import Videos
from stove_pl.errors import StoveError
from stove_pl.perception.geometry import to_unit
from stove_pl.perception.statistics import blobs_in, estimate_backdrop

FRAMES = 24  # that are looked at
LEAST_AREA = 10  # pixels; noise makes smaller blobs
COMPACT = 0.85  # of a single object's blob, where a disc has 1 and two that touch about 0.7
ALIKE = 1.3  # the ratio of two areas that count as equal
MANY, SOME = 8, 0.1  # in a frame of a crowd, so many blobs are single and of one size, and this share of all
MOST_MATCHED = 48  # objects that the tracker `match` can tell apart in one frame


def crowd(videos: Videos) -> int:
    """About how many objects of one size a frame shows, touching or not. It is 0 if few blobs are of one size."""
    clips = videos.train
    frames = to_unit(torch.from_numpy(clips.frames[clips.sample(FRAMES, 1)][:, 0]))
    with suppress(StoveError):  # whoever needs a background will say what is wrong with it
        masks = (estimate_backdrop(frames, None).foreground(frames)[:, 0] > 0.5).numpy()
        areas, compactness = np.concatenate(blobs_in(masks)).T
        lone = areas[compactness > COMPACT]
        if len(lone) and (usual := np.median(lone)) >= LEAST_AREA:
            alike = np.count_nonzero((lone < ALIKE * usual) & (usual < ALIKE * lone))
            return round((areas / usual).round().sum() / FRAMES) if alike > max(MANY * FRAMES, SOME * len(areas)) else 0
    return 0


def check_crowd(config: Config, videos: Videos, tracker: str) -> None:
    """A user who gives a count, or points at some objects, has chosen to follow only those."""
    data, most = config.data, config.model.tracker.options.get("most", 0)
    if data.path is None or data.objects or data.points or tracker not in ("fit", "match"):
        return
    limit = min(most, MOST_MATCHED) if tracker == "match" else most
    if (count := crowd(videos)) > limit:
        raise StoveError(
            f"a frame shows about {count} objects, and the tracker '{tracker}' follows at most {limit}; "
            "--crop to a part with fewer, or --point at those that matter"
        )
