"""Train on a real clip with no option but its frames, and score tracks and predictions against a reference track.

A model learns from the frames `start` to `split`. At four evenly spaced frames from `split` to `end - horizon` it is
given the clip up to there, and predicts `horizon` frames. Errors are mean distances in source pixels, after removing
the median offset over the last 30 given frames.
"""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench import Bench, Figures

STARTS, OFFSET_FRAMES = 4, 30


class Clip(NamedTuple):
    file: str  # its reference track has the suffix .csv, and the columns frame, x and y
    start: int
    split: int
    end: int
    horizon: int


def read_tracks(path: Path) -> dict[int, dict[int, np.ndarray]]:
    """Positions by object and frame."""
    tracks: dict[int, dict[int, np.ndarray]] = {}
    with path.open() as file:
        for row in csv.DictReader(file):
            tracks.setdefault(int(row.get("object", 0)), {})[int(row["frame"])] = np.array([row["x"], row["y"]], float)
    return tracks


def differences(track: dict[int, np.ndarray], reference: dict[int, np.ndarray], frames: range) -> np.ndarray:
    return np.reshape([track[at] - reference[at] for at in frames if at in track and at in reference], (-1, 2))


def error(moved: np.ndarray, offsets: np.ndarray) -> float:
    if not len(moved) or not len(offsets):
        return np.inf
    return float(np.linalg.norm(moved - np.median(offsets, axis=0), axis=1).mean())


def score(clip: Clip, bench: Bench) -> Figures:
    video = bench.outside(f"real/{clip.file}")
    reference, *_ = read_tracks(video.with_suffix(".csv")).values()

    def up_to(frame: int) -> tuple[str, str]:
        return f"--start={clip.start}", f"--length={frame - clip.start}"

    run = bench.train(video.stem, "video", f"--data.path={video}", *up_to(clip.split))
    errors, still_errors = [], []
    for first in np.linspace(clip.split, clip.end - clip.horizon, STARTS).astype(int):
        given, ahead, table = range(clip.start, first), range(first, first + clip.horizon), run.folder / f"{first}.csv"
        bench.stove("predict", run.folder, video, *up_to(first), f"--steps={clip.horizon}", f"--out={table}")
        tracks = read_tracks(table).values()
        track = min(tracks, key=lambda t: error(*[differences(t, reference, given)] * 2) / len(t))
        tracked, offsets = differences(track, reference, given), differences(track, reference, given[-OFFSET_FRAMES:])
        errors.append(error(differences(track, reference, ahead), offsets))
        still = dict.fromkeys(ahead, reference[max(at for at in reference if at < first)])
        still_errors.append(error(differences(still, reference, ahead), np.zeros((1, 2))))
    return run.cost | {
        "objects": len(tracks),
        "track_error": error(tracked, tracked),
        "prediction_error": float(np.mean(errors)),
        "still_error": float(np.mean(still_errors)),
        "explanation": run.explanation(),
    }
