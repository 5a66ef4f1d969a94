"""Train on each real clip that has reference tracks, with no option but its frames, and score tracks and predictions.

python benchmarks/real_clips.py FOLDER [NAME ...] [--out RUNS]

FOLDER holds the clips, NAME.csv (frame, x, y in the source's pixels) for each, and clips.csv, with the columns file,
objects, start, split, end and horizon. A model learns from the frames `start` to `split`. At four evenly spaced frames
from `split` to `end - horizon` it is given the clip up to there, and predicts `horizon` frames. Errors are mean
distances in source pixels, after removing the median offset over the last 30 given frames.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

STARTS, OFFSET_FRAMES = 4, 30


def stove(*arguments: object) -> tuple[float, float]:
    """The command's seconds, and its peak memory in GB."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "stove_pl", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"stove {arguments[0]} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1e6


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


def score(folder: Path, clip: dict[str, str], out: Path) -> str:
    start, split, end, horizon = (int(clip[name]) for name in ("start", "split", "end", "horizon"))
    video, (reference, *_) = folder / clip["file"], read_tracks((folder / clip["file"]).with_suffix(".csv")).values()
    run, part = out / video.stem, ("--start", start, "--length")
    seconds, memory = stove(
        "train", "video", f"--data.path={video}", *part, split - start, "--out", run, "--logging.wandb=false"
    )
    errors = []
    for first in np.linspace(split, end - horizon, STARTS).astype(int):
        stove("predict", run, video, *part, first - start, "--steps", horizon, "--out", table := run / f"{first}.csv")
        tracks, given = read_tracks(table).values(), range(start, first)
        track = min(tracks, key=lambda t: error(*[differences(t, reference, given)] * 2) / len(t))
        tracked, offsets = differences(track, reference, given), differences(track, reference, given[-OFFSET_FRAMES:])
        errors.append(error(differences(track, reference, range(first, first + horizon)), offsets))
    figures = len(tracks), f"{error(tracked, tracked):.2f}", f"{np.mean(errors):.1f}", f"{seconds:.0f}", f"{memory:.1f}"
    return f"| `{video.stem}` | {' | '.join(map(str, figures))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--out", type=Path, help="where to keep the runs")
    given = parser.parse_args()
    print("| Clip | Objects | Track | Prediction | Seconds | GB |\n|---|--:|--:|--:|--:|--:|")
    with (given.folder / "clips.csv").open() as file, tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("STOVE_CACHE", scratch)
        for clip in csv.DictReader(file):
            if not given.names or Path(clip["file"]).stem in given.names:
                print(score(given.folder, clip, given.out or Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
