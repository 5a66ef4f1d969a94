"""What `stove evaluate` does not measure of the tracker `fit`."""

import time
from itertools import pairwise
from pathlib import Path

import numpy as np

import stove_pl
from bench import Figures
from stove_envs import Curtain
from stove_pl.data import Videos

HIDDEN_FRAMES, PLAIN, NEAR = 5, 0.5, 0.1  # a visible share, and a distance in coordinates


def identities_kept(run: Path) -> Figures:
    """A ball counts from the last frame in which half of it shows to the next one, if it was wholly hidden between."""
    played = Curtain().episodes(300, 100, np.random.default_rng(12345))
    tracks = stove_pl.load(run).track(played.frames)
    distance = np.linalg.norm(played.positions[:, :, :, None] - tracks.positions.numpy()[:, :, None], axis=-1)
    distance = np.where(tracks.present.numpy()[:, :, None], distance, np.inf)
    identity = np.where(distance.min(-1) < NEAR, distance.argmin(-1), np.nan)
    same = []
    for clip, ball in np.ndindex(300, 3):
        visible = played.visible[clip, :, ball]
        plain = np.flatnonzero(visible > PLAIN)
        for before, after in pairwise(plain):
            if (visible[before:after] == 0).sum() >= HIDDEN_FRAMES:
                same.append(identity[clip, before, ball] == identity[clip, after, ball])
    return {"hidden_balls": len(same), "identities_kept": float(np.mean(same))}


def milliseconds(run: Path) -> Figures:
    """Of processor time for a frame of the model's test clips."""
    model = stove_pl.load(run)
    frames = Videos(model.provenance.config.data).test.frames[:8]
    model.track(frames[:1, :2])

    def each(clips: int) -> float:
        began = time.process_time()
        model.track(frames[:clips])
        return 1000 * (time.process_time() - began) / (frames.shape[1] * clips)

    return {"one_clip": each(1), "eight_clips": each(8)}
