"""Film billiards from above and at a slant, train on each, and give both position errors against the true states.

python benchmarks/slanted_billiards.py FOLDER [DEGREES]
"""

import math
import sys
from pathlib import Path

import numpy as np
import torch
from PIL import Image

import stove_pl
from stove_envs import Billiards
from stove_pl.data import Videos
from stove_pl.data.perspective import UNIT_SQUARE, homography
from stove_pl.models.tracking.matching import align, reorder

SIDE, DISTANCE, CLIPS, TESTED, LENGTH = 96, 1.6, 100, 100, 100  # pixels; the table's sides; and counts
GIVEN, SCORED = 8, 10


def corners_at(degrees: float) -> np.ndarray:
    """Of a square table, in the pixels of a pinhole camera that looks at its middle."""
    (x, y), slant = (UNIT_SQUARE - 0.5).T, math.radians(degrees)
    seen = np.stack([x, y * math.cos(slant)], axis=1) / (DISTANCE - y * math.sin(slant))[:, None]
    return SIDE * (0.5 + 1.2 * seen)


def filmed(frames: np.ndarray, corners: np.ndarray) -> np.ndarray:
    back = np.diag([*frames.shape[2:], 1]) @ np.linalg.inv(homography(corners.ravel().tolist()))
    how = (SIDE, SIDE), Image.Transform.PERSPECTIVE, (back / back[2, 2]).ravel()[:8].tolist(), Image.Resampling.BICUBIC
    return np.array([[np.asarray(Image.fromarray(frame).transform(*how)) for frame in clip] for clip in frames])


def error_at(degrees: float, folder: Path) -> float:
    scene, corners, path = Billiards(resolution=SIDE), corners_at(degrees), folder / f"{degrees:g}.npy"
    np.save(path, filmed(scene.episodes(CLIPS, LENGTH, np.random.default_rng(0)).frames, corners))
    data = {"path": path, "video": {"corners": corners.ravel().tolist(), "sides": [1, 1], "size": 48}}
    run = stove_pl.train("video", {"logging.wandb": False}, data=data, out=path.with_suffix(""))
    framing = Videos(run.model.provenance.config.data).framing
    test = scene.episodes(TESTED, GIVEN + SCORED, np.random.default_rng(1))
    errors = []
    for clip, true in zip(filmed(test.frames[:, :GIVEN], corners), torch.tensor(test.positions), strict=True):
        frames = np.array([[framing.apply(frame[..., None]) for frame in clip]])
        predicted, true = run.model.predict(frames, SCORED).positions, true[None, GIVEN:]
        if predicted.shape == true.shape:
            errors.append((reorder(predicted, align(predicted, true)) - true).norm(dim=-1).mean(-1).sum().item())
    print(f"At {degrees:g} degrees: {np.mean(errors):.4f}, with the right count in {len(errors)} of {TESTED} clips")
    return float(np.mean(errors))


if __name__ == "__main__":
    (out := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    above, slanted = (error_at(degrees, out) for degrees in (0, float([*sys.argv, 40][2])))
    print(f"{slanted / above:.2f} times the error")
