"""The clips format: videos in one `.npz`, with whatever else is known about them."""

import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from stove_pl.data.cache import Arrays, cached
from stove_pl.errors import StoveError, first_line, missing_path
from stove_pl.files import atomic_write, file_digest

CLIPS_FORMAT = 1


@dataclass(frozen=True)
class Clips:
    """N clips of up to T frames. Positions and velocities are the true ones, and serve metrics only."""

    frames: np.ndarray  # (N, T, H, W, C) uint8
    lengths: np.ndarray  # (N): the frames after these are padding
    positions: np.ndarray | None = None  # (N, T, O, 2)
    velocities: np.ndarray | None = None  # (N, T, O, 2)
    actions: np.ndarray | None = None  # (N, T-1)
    rewards: np.ndarray | None = None  # (N, T-1)
    ended: np.ndarray | None = None  # (N): 1 if the clip's last step ended the task

    @classmethod
    def checked(cls, source: str, **given: Any) -> Self:
        """Clips from arrays of the right shapes and any suitable type. `source` names them in errors."""
        arrays = {name: np.asarray(array) for name, array in given.items() if array is not None}
        if "frames" not in arrays:
            raise StoveError(f"{source} has no array 'frames'; save one with np.savez(path, frames=...)")
        frames = arrays.pop("frames")
        frames = frames[..., None] if frames.ndim == 4 else frames
        if frames.dtype != np.uint8:
            raise StoveError(f"{source}: frames are {frames.dtype}; convert them to uint8, from 0 to 255")
        if frames.ndim != 5 or frames.shape[4] not in (1, 3) or 0 in frames.shape or min(frames.shape[2:4]) < 8:
            shape = np.shape(given["frames"])
            raise StoveError(f"{source}: frames are {shape}, not (N, T, H, W) or (N, T, H, W, 3) with H, W ≥ 8")
        count, length = frames.shape[:2]
        arrays.setdefault("lengths", np.full(count, length))
        objects = next((arrays[name].shape[2:3] for name in ("positions", "velocities") if name in arrays), ())
        states, steps = (count, length, *(objects or ["O"]), 2), (count, length - 1)
        shapes = {"positions": states, "velocities": states, "actions": steps, "rewards": steps}
        for name, array in arrays.items():
            whole, needed = name in ("lengths", "actions", "ended"), shapes.get(name, (count,))
            if array.shape != needed:
                raise StoveError(f"{source}: {name} have shape {array.shape}; these frames need {needed}")
            if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
                raise StoveError(f"{source}: {name} must be finite numbers; mend them or leave them out")
            if whole and ((array < 0) | (array != np.round(array))).any():
                raise StoveError(f"{source}: {name} must be whole numbers, from 0")
            arrays[name] = array.astype(np.int64 if whole else np.float32)
        if arrays["lengths"].max() > length:
            raise StoveError(f"{source}: lengths go up to {arrays['lengths'].max()}, but there are {length} frames")
        return cls(frames, **arrays)

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def arrays(self) -> Arrays:
        return {name: array for name, array in vars(self).items() if array is not None}

    def take(self, index: slice | np.ndarray) -> Self:
        """Some of the clips."""
        return type(self)(**{name: array[index] for name, array in self.arrays.items()})

    def sample(self, count: int, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the clips (count, 1) and frames (count, length) of some windows; always the same ones."""
        rng, starts = np.random.default_rng(0), (self.lengths - length + 1).clip(min=0)
        clip = rng.choice(len(self), (count, 1), p=starts / starts.sum())
        return clip, rng.integers(starts[clip]) + np.arange(length)

    def during(self, start: int, stop: int) -> Self:
        """Frames `start` up to `stop` of every clip."""
        arrays = self.arrays
        per_clip = {"lengths": (arrays.pop("lengths") - start).clip(0, stop - start)}
        if "ended" in arrays:
            per_clip["ended"] = arrays.pop("ended") * (self.lengths <= stop)
        ends = {name: stop - 1 if name in ("actions", "rewards") else stop for name in arrays}
        return type(self)(**per_clip, **{name: array[:, start : ends[name]] for name, array in arrays.items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All clips of `parts`, which have one length T, with the arrays that all of them have."""
        shared = [name for name in parts[0].arrays if all(name in part.arrays for part in parts)]
        return cls(**{name: np.concatenate([part.arrays[name] for part in parts]) for name in shared})


def write_clips(path: str | Path, clips: Clips) -> None:
    arrays: dict[str, Any] = clips.arrays | {"format": np.array(CLIPS_FORMAT)}
    if clips.frames.shape[-1] == 1:
        arrays["frames"] = clips.frames[..., 0]
    with atomic_write(Path(path)) as file:
        np.savez_compressed(file, **arrays)


def clips_digest(path: str | Path) -> str:
    """A name for the file's content."""
    path = Path(path).expanduser()
    if not path.exists():
        raise missing_path("the clips file", path)
    try:
        return file_digest(path)
    except OSError as error:
        raise StoveError(f"cannot read {path} ({error.strerror}); give the path of an .npz clips file") from None


def read_clips(path: str | Path) -> Clips:
    """Map a clips file from disk. NumPy cannot map an `.npz`, so it is unpacked into the cache once."""
    return Clips(**cached("clips", clips_digest(path), lambda: _unpack(Path(path).expanduser()).arrays))


def _unpack(path: Path) -> Clips:
    if not zipfile.is_zipfile(path):
        raise StoveError(f"{path} is not a whole .npz file; copy it again, or write one with np.savez(frames=...)")
    try:
        with np.load(path, allow_pickle=False) as archive:
            version = int(archive.get("format", CLIPS_FORMAT))
            arrays = {field.name: archive.get(field.name) for field in fields(Clips)}
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise StoveError(f"cannot read {path} ({first_line(error)}); it must hold plain numeric arrays") from None
    if version > CLIPS_FORMAT:
        raise StoveError(f"{path} has clips format {version}, from a newer stove-pl; upgrade to read it")
    return Clips.checked(str(path), **arrays)
