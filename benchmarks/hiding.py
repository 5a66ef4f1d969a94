"""Measure what `stove evaluate` does not of the tracker `fit`, on one thread.

python benchmarks/hiding.py curtain MODEL    how often a ball comes out from behind the curtain as itself
python benchmarks/hiding.py speed MODEL      milliseconds a frame, on the model's test clips
"""

import os
import sys
import time
from itertools import pairwise

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np

import stove_pl
from stove_envs import Curtain
from stove_pl.data import Videos

HIDDEN_FRAMES, PLAIN, NEAR = 5, 0.5, 0.1  # a visible share, and a distance in coordinates


def curtain(name: str) -> None:
    """A ball counts from the last frame in which half of it shows to the next one, if it was wholly hidden between."""
    played = Curtain().episodes(300, 100, np.random.default_rng(12345))
    tracks = stove_pl.load(name).track(played.frames)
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
    print(f"{np.mean(same):.1%} of {len(same)} balls come out as themselves")


def speed(name: str) -> None:
    model = stove_pl.load(name)
    frames = Videos(model.provenance.config.data).test.frames[:8]
    model.track(frames[:1, :2])
    for clips in (1, len(frames)):
        start = time.perf_counter()
        found = model.track(frames[:clips]).present.sum(-1).float().mean()
        each = 1000 * (time.perf_counter() - start) / (frames.shape[1] * clips)
        print(f"{found:.1f} objects, {clips} clips at once: {each:.2f} ms a frame")


if __name__ == "__main__":
    {"curtain": curtain, "speed": speed}[sys.argv[1]](sys.argv[2])
