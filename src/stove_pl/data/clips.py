"""Clips in memory: their frames and other arrays, checked, and the ways to cut and join them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from stove_pl.config.limits import SMALLEST_SIDE
from stove_pl.data.cache import Arrays
from stove_pl.errors import StoveError

if TYPE_CHECKING:
    from stove_pl.models import VideoModel

PER_CLIP = ("lengths", "ended", "source_rates", "source_videos")
PER_STEP = ("actions", "rewards")
PER_FRAME = ("source_frames", "source_times", "clock_times", "clock_lags")
PER_OBJECT = ("positions", "velocities")
ANNOTATIONS = ("present", "visible", "masks", "angles")
OTHER_ARRAYS = (*PER_CLIP, *PER_STEP, *PER_FRAME, *PER_OBJECT, *ANNOTATIONS)
TYPES = dict.fromkeys(("lengths", "actions", "ended", "source_frames", "source_videos"), "i8")
TYPES |= {"source_times": "f8", "clock_times": "f8", "present": "?", "masks": "u1"}


@dataclass(frozen=True)
class Clips:
    """These are N clips of up to T frames. Their states are the true ones, for metrics and the supervised model."""

    frames: np.ndarray  # (N, T, H, W, C) uint8
    lengths: np.ndarray  # (N): the frames after these are padding
    positions: np.ndarray | None = None  # (N, T, O, 2)
    velocities: np.ndarray | None = None  # (N, T, O, 2)
    actions: np.ndarray | None = None  # (N, T-1) whole numbers, or (N, T-1, D) float32 if they are continuous
    rewards: np.ndarray | None = None  # (N, T-1)
    ended: np.ndarray | None = None  # (N): 1 if the clip's last step ended the task
    source_frames: np.ndarray | None = None  # (N, T): each frame's number in the video that it was imported from
    source_times: np.ndarray | None = None  # (N, T): and its time there, in seconds
    source_rates: np.ndarray | None = None  # (N): that video's frames a second
    source_videos: np.ndarray | None = None  # (N): its index, which the takes of one video share
    present: np.ndarray | None = None  # (N, T, O) bool: whether the object is within the frame; without, all are
    visible: np.ndarray | None = None  # (N, T, O): the share of it that shows
    masks: np.ndarray | None = None  # (N, T, H, W) uint8: 0 for no object, and o + 1 where object o shows
    clock_times: np.ndarray | None = None  # (N, T): when each frame's picture was taken, in true seconds
    clock_lags: np.ndarray | None = None  # (N, T): the steps by which that was after its own step, if any frame's was
    angles: np.ndarray | None = None  # (N, T, O): in radians, from x toward y, with any zero

    @classmethod
    def checked(cls, source: str, **given: Any) -> Self:
        """Make clips from arrays of the right shapes and any suitable type. `source` names them in errors."""
        arrays = {name: np.asarray(array) for name, array in given.items() if array is not None}
        if "frames" not in arrays:
            raise StoveError(f"{source} has no array 'frames'; make the file with 'stove import'")
        frames = arrays.pop("frames")
        frames = frames[..., None] if frames.ndim == 4 else frames
        if frames.dtype != np.uint8:
            raise StoveError(f"{source}: frames are {frames.dtype}; convert them to uint8 with 'stove import'")
        has_axes = frames.ndim == 5 and frames.shape[4] in (1, 3) and 0 not in frames.shape
        if not has_axes or min(frames.shape[2:4]) < SMALLEST_SIDE:
            shape = np.shape(given["frames"])
            wanted = f"(N, T, H, W) or (N, T, H, W, 3) with H, W ≥ {SMALLEST_SIDE}"
            raise StoveError(f"{source}: frames are {shape}, not {wanted}")
        count, length = frames.shape[:2]
        arrays.setdefault("lengths", np.full(count, length))
        objects = next((arrays[name].shape[2:3] for name in PER_OBJECT if name in arrays), ())
        shapes: dict[str, tuple[object, ...]] = dict.fromkeys(PER_OBJECT, (count, length, *(objects or ["O"]), 2))
        shapes |= dict.fromkeys(PER_STEP, (count, length - 1)) | dict.fromkeys(PER_FRAME, (count, length))
        shapes |= dict.fromkeys(("present", "visible", "angles"), (count, length, *objects))
        shapes["masks"] = frames.shape[:4]
        types = dict(TYPES)
        if (actions := arrays.get("actions")) is not None and _are_continuous(actions):
            shapes["actions"], types["actions"] = (count, length - 1, actions.shape[2]), "f4"
        # Earlier formats ignored these names, so a file may use them for something else.
        misfits = {name for name in ANNOTATIONS if name in arrays and arrays[name].shape != shapes[name]}
        arrays = {name: array for name, array in arrays.items() if name not in misfits}
        for name, array in arrays.items():
            whole, needed = types.get(name) == "i8", shapes.get(name, (count,))
            otherwise = ", or floats (N, T-1, D) if they are continuous" if name == "actions" and whole else ""
            if array.shape != needed:
                raise StoveError(f"{source}: {name} have shape {array.shape}; these frames need {needed}{otherwise}")
            if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
                raise StoveError(f"{source}: {name} must be finite numbers; mend them or leave them out")
            if whole and ((array < 0) | (array != np.round(array))).any():
                raise StoveError(f"{source}: {name} must be whole numbers, from 0{otherwise}")
            arrays[name] = array.astype(types.get(name, "f4"), copy=False)
        if arrays["lengths"].max() > length:
            raise StoveError(f"{source}: lengths go up to {arrays['lengths'].max()}, but there are {length} frames")
        return cls(frames, **arrays)

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def arrays(self) -> Arrays:
        """Give the arrays that the clips have, by name."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def take(self, index: slice | np.ndarray) -> Self:
        """Take some of the clips."""
        return type(self)(**{name: array[index] for name, array in self.arrays.items()})

    def real_frames(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the indices of the clips and of the frames that are no padding, in order."""
        clips, frames = np.nonzero(np.arange(self.frames.shape[1]) < self.lengths[:, None])
        return clips, frames

    def given_to(self, model: "VideoModel") -> np.ndarray:
        """Give what a model takes: the frames, a table's positions with NaN for absent objects, or the true states."""
        if model.has_pixels:
            return self.frames
        if not model.reads_tables:
            return self.true_states()
        if self.positions is None:
            raise StoveError("this model has learned from tracks alone, and these clips have none; give a table")
        return self.positions if self.present is None else np.where(self.present[..., None], self.positions, np.nan)

    def true_states(self) -> np.ndarray:
        """Give positions and velocities side by side, (N, T, O, 4), for the supervised baseline."""
        if self.positions is None or self.velocities is None:
            raise StoveError("a supervised model needs true positions and velocities; use clips that have both")
        return np.concatenate([self.positions, self.velocities], axis=-1)

    def sample(self, count: int, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the indices of the clips (count, 1) and frames (count, length) of some windows; always the same ones."""
        rng = np.random.default_rng(0)
        starts = (self.lengths - length + 1).clip(min=0)
        clip = rng.choice(len(self), (count, 1), p=starts / starts.sum())
        return clip, rng.integers(starts[clip]) + np.arange(length)

    def during(self, start: int, stop: int) -> Self:
        """Take frames `start` up to `stop` of every clip."""
        arrays = {
            name: array if name in PER_CLIP else array[:, start : stop - (name in PER_STEP)]
            for name, array in self.arrays.items()
        }
        arrays["lengths"] = (self.lengths - start).clip(0, stop - start)
        if self.ended is not None:
            arrays["ended"] = self.ended * (self.lengths <= stop)
        return type(self)(**arrays)

    def spans(self, spans: Sequence[tuple[int, int, int]]) -> Self:
        """Cut a clip for each (clip, start, stop)."""
        clip, start, stop = np.array(spans).T
        frame = (start[:, None] + np.arange((stop - start).max())).clip(max=self.frames.shape[1] - 1)

        def cut(name: str, array: np.ndarray) -> np.ndarray:
            if name in PER_CLIP:
                return array[clip]
            return array[clip[:, None], frame[:, 1:] - 1 if name in PER_STEP else frame]

        arrays = {name: cut(name, array) for name, array in self.arrays.items()}
        if self.ended is not None:
            arrays["ended"] = self.ended[clip] * (self.lengths[clip] <= stop)
        return type(self)(**arrays | {"lengths": stop - start})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join all clips of `parts`, which have one length T, with the arrays that all of them have, and any lags."""
        if any(part.clock_lags is not None for part in parts):
            parts = [part._with_lags() for part in parts]
        shared = [name for name in parts[0].arrays if all(name in part.arrays for part in parts)]
        return cls(**{name: np.concatenate([part.arrays[name] for part in parts]) for name in shared})

    def _with_lags(self) -> Self:
        """Add lags of zero, since clips without any have every frame on its step."""
        if self.clock_lags is not None:
            return self
        return replace(self, clock_lags=np.zeros(self.frames.shape[:2], np.float32))


def _are_continuous(actions: np.ndarray) -> bool:
    return actions.ndim == 3 and actions.shape[2] > 0 and actions.dtype.kind == "f"
