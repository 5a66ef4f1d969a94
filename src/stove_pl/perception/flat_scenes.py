"""Telling a drawn scene, of even discs on a flat background, from a filmed one."""

import math

import numpy as np
from scipy import ndimage

from stove_pl.perception.background import LARGE

SMALL_FRAME = 128  # pixels; no camera's frames are so small
FLAT = 0.025  # the difference from the usual colour within which a pixel has that colour
MOSTLY = 0.9  # the share of its pixels that a flat background has in one colour
BEYOND = 0.06  # how much of a disc may lie beyond its circle
SPECK = 2.5  # the radius, in pixels, of what has no shape
SOME = 0.1  # the share of blobs that are single discs, even where most overlap
EVEN = 0.15  # the deviation of the colours within a disc, as a share of its contrast
INNER = 0.6  # of a disc's radius, within which its edge does not tint the pixels


def is_flat(background: np.ndarray) -> bool:
    """Tell whether an image (H, W, C) in [0, 1] is of one colour nearly everywhere, as no camera's is."""
    return bool(np.mean(np.abs(background - np.median(background, axis=(0, 1))).max(-1) < FLAT) > MOSTLY)


def shows_discs(frames: np.ndarray, foreground: np.ndarray, background: np.ndarray) -> bool:
    """Judge frames (N, H, W, C) in [0, 1], with their foreground (N, H, W) and their background (H, W, C)."""
    verdicts = []
    for frame, shown in zip(frames, foreground, strict=True):
        labels, _ = ndimage.label(ndimage.binary_fill_holes(shown > 0.5))
        areas = np.bincount(labels.ravel())[1:]
        for blob in np.flatnonzero(areas >= LARGE * areas.max(initial=0)):
            verdicts.append(_is_disc(labels == blob + 1, frame, background))
    return bool(verdicts) and bool(np.mean(verdicts) > SOME)


def _is_disc(mask: np.ndarray, frame: np.ndarray, background: np.ndarray) -> bool:
    pixels = np.argwhere(mask)
    radius = math.sqrt(len(pixels) / math.pi)
    away = np.linalg.norm(pixels - pixels.mean(0), axis=1)
    if radius < SPECK:
        return True
    inner = tuple(pixels[away <= max(INNER * radius, away.min())].T)
    contrast = np.linalg.norm((frame[inner] - background[inner]).mean(0))
    return bool(np.mean(away > radius) < BEYOND and np.linalg.norm(frame[inner].std(0)) < EVEN * contrast)
