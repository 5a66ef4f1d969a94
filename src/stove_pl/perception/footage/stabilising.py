"""Video stabilisation, against drifting exposure and a camera that shakes or drifts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage

from stove_pl.errors import StoveError
from stove_pl.perception.footage.alignment_kernel import SETTLED, STEPS
from stove_pl.perception.footage.settings import Settings
from stove_pl.runtime.frames import frame_by_frame

NO_WARP = np.eye(2, 3)
CELLS = 1000  # of the grid
BLOCKS = 4  # along each side; the edges in each have one vote on whether the camera has moved


class Registration(NamedTuple):
    """A registration says how a frame differs from a reference as a whole."""

    warp: np.ndarray  # (2, 3): the similarity that takes a place in the reference to that in the frame
    gains: np.ndarray  # (C), which give the frame the reference's exposure
    has_moved: bool  # whether the warp improves the fit all over the frame, as no moving object would


class Stabiliser:
    """A stabiliser registers frames to a uint8 reference (H, W, C), by the strongest edge in each cell of a grid."""

    def __init__(self, reference: np.ndarray, settings: Settings) -> None:
        self.reference, self.grey, self.settings = reference, _grey(reference), settings
        self.cell = cell = max(round(math.sqrt(self.grey.size / CELLS)), 1)
        down, across = np.gradient(self.grey)
        steepness = np.hypot(down, across)
        height, width = (side // cell for side in self.grey.shape)
        cells = steepness[: height * cell, : width * cell].reshape(height, cell, width, cell).swapaxes(1, 2)
        steepest = cells.reshape(height, width, -1).argmax(-1)
        rows, columns = (cell * np.indices((height, width)) + np.divmod(steepest, cell)).reshape(2, -1)
        is_edge = steepness[rows, columns] > settings.edge
        y, x = rows[is_edge], columns[is_edge]
        self.places, self.levels = np.stack([x, y], axis=1).astype(np.float32), self.grey[y, x]
        by_x, by_y = across[y, x], down[y, x]
        self.jacobian = np.stack([by_x * x + by_y * y, by_y * x - by_x * y, by_x, by_y], axis=1).astype(float)
        self.blocks = BLOCKS * (BLOCKS * y // len(self.grey)) + BLOCKS * x // self.grey.shape[1]
        counts = np.bincount(self.blocks, minlength=BLOCKS**2)
        self.voters = counts >= BLOCKS  # fewer edges may be specks
        self.has_hold = np.count_nonzero(self.voters) >= settings.quorum
        self.weights = np.minimum(np.median(counts[counts > 0] if len(x) else 1) / counts[self.blocks], 1)

    def register(self, frame: np.ndarray, guess: np.ndarray = NO_WARP) -> Registration:
        """Register a frame, from the warp `guess` on. A plain room gives no hold, and the camera counts as fixed."""
        sparse = slice(None, None, self.cell)
        gains = np.median((self.reference[sparse, sparse] + 1.0) / (frame[sparse, sparse] + 1.0), axis=(0, 1))
        if not self.has_hold:
            return Registration(NO_WARP, gains, False)
        grey = _grey(_exposed(frame, gains))
        warp = self._aligned(grey, guess)
        if self._misfits(grey, warp).mean() > 0.5:  # most edges miss, so it may have jumped
            shift, _ = cv2.phaseCorrelate(cv2.pyrDown(self.grey), cv2.pyrDown(grey))
            jumped = self._aligned(grey, np.column_stack([np.eye(2), 2 * np.array(shift)]))
            warp = min(warp, jumped, key=lambda own: self._misfits(grey, own).mean())
        before, after = (np.bincount(self.blocks, self._misfits(grey, own), BLOCKS**2) for own in (NO_WARP, warp))
        improved = (after < (1 - self.settings.gain) * before)[self.voters]
        has_moved = np.count_nonzero(improved) >= max(self.settings.quorum, 3 / 4 * len(improved))
        is_gentle = np.abs(warp - NO_WARP)[:, :2].max() < self.settings.pan**2  # any two objects fit a zoom and a turn
        return Registration(warp, gains, bool(has_moved and is_gentle))

    def _residuals(self, grey: np.ndarray, warp: np.ndarray) -> np.ndarray:
        places = moved(self.places, warp).astype(np.float32)[None]
        return cv2.remap(grey, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)[0] - self.levels

    def _misfits(self, grey: np.ndarray, warp: np.ndarray) -> np.ndarray:
        """Give each edge's Geman-McClure loss, from 0 to 1."""
        squares = np.square(self._residuals(grey, warp))
        return squares / (squares + self.settings.faintest**2)

    def _aligned(self, grey: np.ndarray, warp: np.ndarray) -> np.ndarray:
        """Refine a warp by inverse compositional Lucas-Kanade (Baker and Matthews, 2004), with Cauchy weights."""
        prior = np.diag([grey.size, grey.size, 1, 1]) * self.settings.faintest**2  # for what no edge determines
        for _ in range(STEPS):
            residuals = self._residuals(grey, warp)
            weighted = self.jacobian.T * self.weights / (1 + np.square(residuals / self.settings.faintest))
            zoom, turn, x, y = np.linalg.solve(weighted @ self.jacobian + prior, weighted @ residuals)
            warp = warp @ np.linalg.inv([[1 + zoom, -turn, x], [turn, 1 + zoom, y], [0, 0, 1]])
            if math.hypot(x, y) < SETTLED:
                break
        return warp


@dataclass(frozen=True)
class Stabilised:
    """These frames are stabilised when they are asked for, so that a long video stays on its disk."""

    frames: Sequence[np.ndarray]
    registrations: list[Registration]

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, index: int) -> np.ndarray:
        """Give a frame (H, W, C) as the reference's camera would have taken it."""
        frame, (warp, gains, _) = self.frames[index], self.registrations[index]
        shown = _exposed(frame, gains)
        if (warp != NO_WARP).any():
            flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
            shown = cv2.warpAffine(shown, warp, frame.shape[1::-1], None, flags, cv2.BORDER_REPLICATE)
        return shown.reshape(frame.shape)

    def shake(self, frames: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Give how far from these places (N, 2) the original frames (N) show them."""
        warps = np.array([self.registrations[frame].warp for frame in frames]).reshape(-1, 2, 3)
        return np.einsum("nij,nj->ni", warps[..., :2], places) + warps[..., 2] - places


def stabilised(frames: Sequence[np.ndarray], background: np.ndarray, settings: Settings) -> Stabilised:
    """Register each uint8 frame (H, W, C) to the background."""
    stabiliser, registrations, warp = Stabiliser(background, settings), [], NO_WARP
    for frame in frame_by_frame(frames, "stabilising", len(frames)):
        registrations.append(stabiliser.register(frame, warp))
        warp = registrations[-1].warp if registrations[-1].has_moved else NO_WARP
    return Stabilised(frames, _believed(registrations, settings.patience))


def _believed(registrations: list[Registration], frames: int) -> list[Registration]:
    """Keep the warps only where the camera has moved in most frames: of all, or of so many around."""
    votes = np.array([own.has_moved for own in registrations], np.uint8)
    has_moved = ndimage.median_filter(votes, frames | 1) | (np.median(votes) > 0)
    return [own if moves else own._replace(warp=NO_WARP) for own, moves in zip(registrations, has_moved, strict=True)]


def stabilised_in_turn(frames: Sequence[np.ndarray], settings: Settings) -> Stabilised:
    """Register frames that have no background yet, each to the one before, and then all to the camera's usual pose."""
    warps = [np.eye(3)]
    for before, frame in pairwise(frames):
        step = Stabiliser(before, settings).register(frame)
        warps.append(np.vstack([step.warp if step.has_moved else NO_WARP, (0, 0, 1)]) @ warps[-1])
    middle, size = len(frames) // 2, np.array(frames[0].shape[1::-1])
    guesses = [(warp @ np.linalg.inv(warps[middle]))[:2] for warp in warps]
    if (way := np.ptp([moved(size / 2, guess) for guess in guesses], axis=0).max() / size.max()) > settings.pan:
        raise StoveError(
            f"the camera pans, by {way:.0%} of the frame; the camera must be fixed, so film from a stand, or "
            "choose a steady part with --start and --length"
        )
    registrations = _believed(list(map(Stabiliser(frames[middle], settings).register, frames, guesses)), 1)
    usual = np.linalg.inv(np.vstack([np.median([own.warp for own in registrations], axis=0), (0, 0, 1)]))
    return Stabilised(frames, [own._replace(warp=own.warp @ usual) for own in registrations])


def moved(places: np.ndarray, warp: np.ndarray) -> np.ndarray:
    """Map places (..., 2) by a warp (2, 3)."""
    return places @ warp[:, :2].T + warp[:, 2]


def _exposed(frame: np.ndarray, gains: np.ndarray) -> np.ndarray:
    frame = np.ascontiguousarray(frame)
    return frame if (gains == 1).all() else cv2.transform(frame, np.diag(gains)).reshape(frame.shape)


def _grey(frame: np.ndarray) -> np.ndarray:
    """Give the brightness (H, W), blurred a little so that its gradient holds over a pixel or two."""
    grey = frame[..., 0] if frame.shape[2] == 1 else cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)
    return cv2.GaussianBlur(grey.astype(np.float32), (5, 5), 0)
