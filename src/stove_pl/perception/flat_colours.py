"""Telling the flat colours of a rendering apart, in uint8 frames."""

import cv2
import numpy as np

SAME = 12  # grey levels, within which a pixel has a flat colour


def has_colour(frames: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """Tell which pixels (..., H, W) of uint8 frames have a colour (C)."""
    stacked = np.ascontiguousarray(frames).reshape(-1, *frames.shape[-2:])
    low, high = (tuple((colour + side * SAME).tolist()) for side in (-1.0, 1.0))
    return cv2.inRange(stacked, low, high).reshape(frames.shape[:-1]) > 0


def shows_background(frame: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Tell which pixels (H, W) of a uint8 frame have the background's colour."""
    return cv2.absdiff(frame, background).reshape(frame.shape).max(-1) < SAME


def unmixed(pixels: np.ndarray, colour: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Give the share (N) of a colour in pixels (N, C), as mixtures with the one of `others` (P, C) that fits best."""
    shown, contrasts = pixels[:, None] - others.astype(float), colour - others
    shares = ((shown * contrasts).sum(-1) / np.square(contrasts).sum(-1)).clip(0, 1)
    other = np.abs(shown - shares[..., None] * contrasts).sum(-1).argmin(1)
    return shares[np.arange(len(other)), other]
