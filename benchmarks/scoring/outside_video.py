"""Score a model on a video of separate, bright objects on a dark ground, against tracks made without the model."""

from pathlib import Path

import numpy as np
import torch
from scipy import ndimage
from scipy.cluster.vq import kmeans2
from scipy.optimize import linear_sum_assignment

import stove_pl
from bench import Figures
from stove_pl.baselines.linear import extrapolate
from stove_pl.numerics.assignment import align, reorder


def centroids(frames: np.ndarray, objects: int) -> tuple[np.ndarray, np.ndarray]:
    """Linked centres (T, O, 2) in pixels, and which frames have separate blobs. Touching ones are split by k-means."""
    tracks, separate = [], []
    for mask in frames > 127:
        labels, count = ndimage.label(mask)
        if count == objects:
            centres = np.array(ndimage.center_of_mass(mask, labels, range(1, count + 1)))[:, ::-1] + 0.5
        else:
            centres = kmeans2(np.argwhere(mask)[:, ::-1] + 0.5, tracks[-1], minit="matrix")[0]
        if tracks:
            centres = centres[linear_sum_assignment(np.linalg.norm(tracks[-1][:, None] - centres, axis=-1))[1]]
        tracks.append(centres)
        separate.append(count == objects)
    return np.array(tracks), np.array(separate)


def score(run: Path, clips: Path) -> Figures:
    model, frames = stove_pl.load(run), np.load(clips)["frames"][0]
    found = model.track(frames[None]).positions[0, :, None]
    pixels, separate = centroids(frames, found.shape[2])
    true = torch.tensor((pixels - np.array(frames.shape[:0:-1]) / 2) * model.spec.pixel, dtype=torch.float32)
    offset = (reorder(found, align(found, true[:, None])) - true[:, None]).norm(dim=-1)[separate].mean()

    windows = np.arange(len(frames) - 17)[:, None] + np.arange(18)
    given, true = frames[windows[:, :8]], true[windows]
    true = reorder(true, align(true[:, :8], model.track(given).positions))
    futures = {
        "position_error": model.predict(given, 10, render=False).positions,
        "linear_error": extrapolate(true[:, :8], 10, model.linear_bound),
    }
    errors = {name: (future - true[:, 8:]).norm(dim=-1).mean((0, 2)).sum().item() for name, future in futures.items()}
    return errors | {"objects": found.shape[2], "pixels_from_centroids": offset.item() / model.spec.pixel}
