"""Film billiards at a slant, train on that with the table's corners given, and score against the true states."""

import math

import numpy as np
import torch
from PIL import Image

import stove_pl
from bench import Bench, Figures
from stove_envs import Billiards
from stove_pl.data import Videos
from stove_pl.data.framing import UNIT_SQUARE, homography
from stove_pl.numerics.assignment import align, reorder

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


def score(degrees: int, bench: Bench) -> Figures:
    scene, corners, path = Billiards(resolution=SIDE), corners_at(degrees), bench.runs / f"slant-{degrees}.npy"
    np.save(path, filmed(scene.episodes(CLIPS, LENGTH, np.random.default_rng(0)).frames, corners))
    table = f"--corners={','.join(map(str, corners.ravel().tolist()))}", "--sides=1,1", "--size=48"
    model = stove_pl.load(bench.train(path.stem, "video", f"--data.path={path}", *table).folder)
    framing = Videos(model.provenance.config.data).recording.framing
    test = scene.episodes(TESTED, GIVEN + SCORED, np.random.default_rng(1))
    errors = []
    for clip, true in zip(filmed(test.frames[:, :GIVEN], corners), torch.tensor(test.positions), strict=True):
        frames = np.array([[framing.apply(frame[..., None]) for frame in clip]])
        predicted, true = model.predict(frames, SCORED).positions, true[None, GIVEN:]
        if predicted.shape == true.shape:
            errors.append((reorder(predicted, align(predicted, true)) - true).norm(dim=-1).mean(-1).sum().item())
    return {"position_error": float(np.mean(errors)), "count_right": len(errors) / TESTED}
