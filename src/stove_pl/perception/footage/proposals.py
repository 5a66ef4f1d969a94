"""Object proposals: the blobs of a frame's difference from the background, at several thresholds and openings."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np

from stove_pl.perception.footage import proposals_kernel as kernels
from stove_pl.perception.footage.association_kernel import distinct
from stove_pl.perception.footage.records import RECORD, joined
from stove_pl.perception.footage.settings import Settings
from stove_pl.perception.footage.stabilising import Stabilised
from stove_pl.runtime.frames import frame_by_frame

LEVELS = np.array([1, 2, 4, 8])  # multiples of the noise floor; the higher ones part an object from its shadow
OPENINGS = np.array([1, 3, 7, 15])  # pixels; the wider ones part it from a string, a rod or a finger
STRIDES = (1, 1, 2, 4)  # between the pixels that are labelled at each
SPARSE = np.s_[::8, ::8]  # the pixels that measure the noise


class Segmentation(NamedTuple):
    """A segmentation has the connected components at one level and opening."""

    level: int
    opening: int
    stride: int
    labels: np.ndarray  # (H / stride, W / stride)
    moments: np.ndarray  # a row for each label


class Proposer:
    """A proposer is generous, and only grades the blobs. Which of them are objects is decided over the whole clip."""

    def __init__(self, background: np.ndarray, settings: Settings) -> None:
        self.background, self.settings = background, settings
        self._labels: dict[tuple[int, int], np.ndarray] = {}  # reused, since fresh memory costs more than labelling
        # An edge that wobbles by half a pixel shows colours halfway to those of its neighbours.
        extremes = (extreme(background, _square(3)) for extreme in (cv2.erode, cv2.dilate))
        self.low, self.high = (cv2.addWeighted(extreme, 0.5, background, 0.5, 0) for extreme in extremes)

    def propose(self, frames: Stabilised) -> np.ndarray:
        """Give the blobs of all frames."""
        indices = frame_by_frame(range(len(frames)), "finding blobs", len(frames))
        return joined([self.blobs(frames[index], index) for index in indices])

    def blobs(self, frame: np.ndarray, index: int) -> np.ndarray:
        """Give the best blobs of a uint8 frame (H, W, C). They may overlap.

        A blob has a high quality if it lies in calm ground, is solid and stout, is plain to see, and is a whole body.
        """
        beyond = cv2.max(cv2.subtract(frame, self.high), cv2.subtract(self.low, frame))
        difference = reduce(cv2.max, cv2.split(beyond))
        floor = self.settings.faintest + self.settings.noise * float(np.median(difference[SPARSE]))
        segmentations = list(self._segmentations(frame, difference, floor))
        if not segmentations:
            return np.zeros(0, RECORD)
        rows, around = zip(*(self._strongest(own, difference) for own in segmentations), strict=True)
        blobs = _described(np.concatenate(rows))
        levels = np.repeat([own.level for own in segmentations], list(map(len, rows)))
        isolation = (1 - np.concatenate(around) / blobs["contrast"]).clip(min=0)
        solidity = (blobs["radius"] ** 2 / (blobs["major"] * blobs["minor"])).clip(max=1)
        stoutness = 1 / (1 + (blobs["major"] / blobs["minor"] / self.settings.slender) ** 4)
        signal = blobs["contrast"] / floor * blobs["radius"]
        clarity = signal / (signal + 2 * self.settings.smallest)
        aloneness = _aloneness(blobs, levels, segmentations, floor)
        blobs["quality"] = isolation * solidity**2 * stoutness * clarity * aloneness
        blobs["frame"], blobs["kind"] = index, -1
        is_worthwhile = self.settings.reward * blobs["quality"] > 1 / 2  # its two links cost more than a skipped frame
        blobs = blobs[np.argsort(-blobs["quality"])[: np.count_nonzero(is_worthwhile)]]
        return blobs[distinct(blobs, self.settings.size_change, self.settings.blobs, self.settings.clear)]

    def _segmentations(self, frame: np.ndarray, difference: np.ndarray, floor: float) -> Iterator[Segmentation]:
        for level, factor in enumerate(LEVELS):
            _, mask = cv2.threshold(difference, factor * floor, 1, cv2.THRESH_BINARY)
            mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, _square(3))
            for opening, stride in enumerate(STRIDES):
                mask = mask[::2, ::2] if stride > 1 else mask
                mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, _square(3)) if opening else mask
                if not cv2.hasNonZero(mask):
                    break
                count, labels = cv2.connectedComponents(mask, self._labels.get((level, opening)))
                self._labels[level, opening] = labels
                moments = kernels.moments(labels, count, stride, difference, frame, self.background)
                yield Segmentation(level, opening, stride, labels, moments)

    def _strongest(self, segmentation: Segmentation, difference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the moments of the strongest components, and the mean difference in a ring around each."""
        area, contrast = segmentation.moments[:, kernels.AREA], segmentation.moments[:, kernels.DIFFERENCE]
        strength = area * contrast * (area > np.pi * self.settings.smallest**2)
        chosen = np.argsort(-strength)[: min(np.count_nonzero(strength), 2 * self.settings.blobs)]
        rows = segmentation.moments[chosen]
        return rows, kernels.surroundings(segmentation.labels, segmentation.stride, chosen, rows, difference)


def crowd(frame: np.ndarray, background: np.ndarray, settings: Settings) -> int:
    """Count the plain objects in a frame, up to several times as many as are usually kept."""
    blobs = Proposer(background, replace(settings, blobs=8 * settings.blobs)).blobs(frame, 0)
    return int(distinct(blobs[blobs["quality"] > settings.sure], 1.0, len(blobs), 1.0).sum())


def _aloneness(blobs: np.ndarray, levels: np.ndarray, segmentations: list[Segmentation], floor: float) -> np.ndarray:
    """Mark down a blob that is a small part of a body, as a fingertip is, or of one that reaches in over the border.

    Its body is the component around it at a third of its contrast, without what is much thinner than itself.
    """
    level = np.minimum(LEVELS.searchsorted(blobs["contrast"] / floor / 3, "right").clip(1) - 1, levels)
    opening = OPENINGS.searchsorted(blobs["minor"], "right").clip(1) - 1
    (x, y), area = blobs["place"].round().astype(int).T, np.pi * blobs["radius"] ** 2
    share, reaches_in = np.ones(len(blobs)), blobs["visible"] == 0
    for segmentation in segmentations:
        own = (level == segmentation.level) & (opening == segmentation.opening)
        body = segmentation.moments[segmentation.labels[y[own] // segmentation.stride, x[own] // segmentation.stride]]
        share[own] = area[own] / np.maximum(body[:, kernels.AREA], area[own])
        reaches_in[own] |= body[:, kernels.BORDER] > 0
    return np.sqrt((3 * share).clip(max=1)) / (1 + reaches_in)


def _described(rows: np.ndarray) -> np.ndarray:
    blobs = np.zeros(len(rows), RECORD)
    x, y = blobs["place"].T[:] = rows[:, kernels.X], rows[:, kernels.Y]
    xx, yy = rows[:, kernels.XX] - x * x + 1 / 12, rows[:, kernels.YY] - y * y + 1 / 12  # a pixel has a variance too
    xy = rows[:, kernels.XY] - x * y
    excess = np.hypot(xx - yy, 2 * xy)
    blobs["major"], blobs["minor"] = np.sqrt(2 * (xx + yy + excess)), np.sqrt(2 * (xx + yy - excess))
    blobs["axis"] = np.arctan2(2 * xy, xx - yy) / 2
    blobs["radius"] = np.sqrt(rows[:, kernels.AREA] / np.pi)
    blobs["colour"], blobs["behind"] = rows[:, kernels.COLOUR : kernels.BEHIND], rows[:, kernels.BEHIND :]
    blobs["contrast"], blobs["visible"] = rows[:, kernels.DIFFERENCE], rows[:, kernels.BORDER] == 0
    return blobs


def _square(side: int) -> np.ndarray:
    return np.ones((side, side), np.uint8)
