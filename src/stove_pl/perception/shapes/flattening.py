"""Redrawing a camera's frames in flat colours, where a thing of several plain parts moves, as a linkage does."""

import cv2
import numpy as np
from scipy import ndimage
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import pdist

DIFFERS = 25  # grey levels from the background, by which a pixel belongs to something
MOST_PARTS = 3
FEWEST_PIXELS = 40  # that a part must have in a frame
MOST_SAMPLES = 4000  # pixels that are clustered
PLAIN = 0.25  # the scatter of a part's colours, as a share of their distance from another part's
JOINED = 0.9  # of the frames, that must show all parts in one piece
ONE_PIECE = 0.8  # of the foreground, that its largest piece must have for that
SPECK = np.ones((3, 3), np.uint8)  # specks of this size are dropped
GAP = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (7, 7))  # closes gaps where the background has a part's colour
SOFT = 0.25  # of a pixel; with less of it covered, or less free, it counts as empty or as full


def colours_of_parts(frames: np.ndarray, background: np.ndarray) -> np.ndarray | None:
    """Give the colours (P, C) of the parts in uint8 frames (N, H, W, C), or None unless several move in one piece."""
    masks = np.array([_difference(frame, background) > DIFFERS for frame in frames])
    inner = np.array([cv2.erode(mask.astype(np.uint8), SPECK) > 0 for mask in masks])
    if len(pixels := frames[inner].astype(float)) < 2 * FEWEST_PIXELS * len(frames):
        return None
    pixels = pixels[:: len(pixels) // MOST_SAMPLES + 1]
    for count in range(2, MOST_PARTS + 1):
        colours, labels = kmeans2(pixels, count, minit="++", seed=0)
        scatter = np.quantile(np.linalg.norm(pixels - colours[labels], axis=1), 0.8)
        if scatter < PLAIN * pdist(colours).min() and np.bincount(labels).min() > len(pixels) / count / 3:
            return colours.round() if np.mean(list(map(_is_one_piece, masks))) >= JOINED else None
    return None


def flattened(frames: np.ndarray, background: np.ndarray, colours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the frames as a renderer would draw the parts, and their plain background.

    Each pixel is taken for a mixture of the background and of the one colour that explains it best.
    """
    paper = np.full_like(background, 255 * (colours.mean() < 128))
    drawn = np.tile(paper, (len(frames), 1, 1, 1))
    for frame, canvas in zip(frames, drawn, strict=True):
        is_near = cv2.dilate((_difference(frame, background) > DIFFERS).astype(np.uint8), GAP) > 0
        behind = background[is_near].astype(float)[:, None]
        shown, contrasts = frame[is_near][:, None] - behind, colours - behind
        shares = ((shown * contrasts).sum(-1) / (np.square(contrasts).sum(-1) + 1)).clip(0, 1)
        part = np.square(shown - shares[..., None] * contrasts).sum(-1).argmin(1)
        for index, colour in enumerate(colours):
            layer = np.zeros(frame.shape[:2], np.float32)
            layer[is_near] = (part == index) * ((shares[:, index] - SOFT) / (1 - 2 * SOFT)).clip(0, 1)
            layer = cv2.morphologyEx(cv2.morphologyEx(layer, cv2.MORPH_OPEN, SPECK), cv2.MORPH_CLOSE, GAP)
            share = layer[at := np.nonzero(layer)][:, None]
            canvas[at] = (share * colour + (1 - share) * canvas[at]).round()
    return drawn, paper


def _difference(frame: np.ndarray, background: np.ndarray) -> np.ndarray:
    return np.maximum.reduce(cv2.split(cv2.absdiff(frame, background)))


def _is_one_piece(mask: np.ndarray) -> bool:
    sizes = np.bincount(ndimage.label(cv2.dilate(mask.astype(np.uint8), GAP))[0][mask], minlength=1)
    return bool(sizes.max() > ONE_PIECE * sizes.sum())
