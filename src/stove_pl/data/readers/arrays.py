"""NumPy arrays of frames, in the usual layouts and ranges."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from stove_pl.config.limits import SMALLEST_SIDE
from stove_pl.data.clips import OTHER_ARRAYS, Clips
from stove_pl.data.clips_file import check_format, read_recording
from stove_pl.data.npz import mapped_member, open_npz, read_header
from stove_pl.data.readers.images import backing, flatten_alpha
from stove_pl.data.readers.source import Frame, Levels, Source, check_limits
from stove_pl.errors import StoveError, first_line

CHANNELS = (1, 3, 4)
ROUNDING = 1e-3  # of the range, by which floats may overshoot it
VALUES_AT_ONCE = 2**22


def npy(path: Path) -> list[Source]:
    """Open an array of frames, mapped from disk."""
    try:
        with path.open("rb") as file:
            _layout(str(path), read_header(file)[0])
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except StoveError:
        raise
    except (OSError, ValueError, EOFError) as error:
        raise StoveError(
            f"{path} is cut short or is not an array of numbers ({first_line(error)}); save it again"
        ) from None
    return from_array(str(path), array, {})


def npz(path: Path) -> list[Source]:
    """Open a clips file with all its arrays, or any archive with exactly one array that could be frames."""
    with open_npz(path) as (archive, names):
        check_format(path, archive, names)
        shapes = {name: read_header(archive.open(f"{name}.npy"))[0] for name in names}
        videos = [name for name, shape in shapes.items() if len(shape) >= 3 and name not in OTHER_ARRAYS]
        if len(videos := ["frames"] if "frames" in names else videos) != 1:
            raise StoveError(
                f"which array of {path} holds the video is ambiguous ({', '.join(names)}); call it 'frames'"
            )
        _layout(str(path), shapes[videos[0]])
        known = {name: mapped_member(archive, name) for name in OTHER_ARRAYS if name in names}
        sources = from_array(str(path), mapped_member(archive, videos[0]), known)
    recording = read_recording(path)
    return [replace(source, recording=recording) for source in sources]


def from_array(name: str, array: np.ndarray, known: dict[str, np.ndarray]) -> list[Source]:
    """Give one source for each clip. `known` holds other arrays of `Clips`."""
    shape, channels_first = _layout(name, array.shape)
    array = np.moveaxis(array.reshape(shape), 2, -1) if channels_first else array.reshape(shape)
    count, length, height, width, _ = array.shape
    levels = _levels(name, array)
    stand_in = np.broadcast_to(np.uint8(0), (count, length, SMALLEST_SIDE, SMALLEST_SIDE))
    others = Clips.checked(name, frames=stand_in, **known).arrays
    del others["frames"]
    lengths = others.pop("lengths")
    numbers = others.pop("source_frames", np.broadcast_to(np.arange(length), (count, length)))
    times = others.pop("source_times", np.broadcast_to(np.nan, (count, length)))
    rates = others.pop("source_rates", np.zeros(count))
    videos, clock_times = others.pop("source_videos", None), others.pop("clock_times", None)
    others.pop("clock_lags", None)
    return [
        Source(
            name=name if count == 1 else f"{name}[{clip}]",
            size=(width, height),
            count=int(lengths[clip]),
            stream=partial(_frames, array[clip, : lengths[clip]], levels, numbers[clip], times[clip]),
            rate=float(rates[clip]) or None,
            is_clip=bool(known),
            clock_times=None if clock_times is None else clock_times[clip],
            video=None if videos is None else (name, int(videos[clip])),
            known={key: values[clip] for key, values in others.items()},
        )
        for clip in range(count)
    ]


def _layout(name: str, shape: tuple[int, ...]) -> tuple[tuple[int, ...], bool]:
    """Give the shape with axes for clips and channels, and whether the channels come before the rows."""
    if 0 in shape:
        raise StoveError(f"{name} is empty: its shape is {shape}; give an array of frames")
    last, first = (len(shape) > 3 and shape[axis] in CHANNELS for axis in (-1, -3))
    full = shape if first or last else (*shape, 1)
    full = (1, *full) if len(full) == 4 else full
    if len(full) != 5 or min(sides := full[3:] if first and not last else full[2:4]) < SMALLEST_SIDE:
        raise StoveError(
            f"the axes of {name}, {shape}, are ambiguous; give frames as (T, H, W), (T, H, W, C) or (T, C, H, W), "
            f"with sides of {SMALLEST_SIDE} pixels or more, and any axis of clips first"
        )
    check_limits(name, (sides[1], sides[0]), full[0] * full[1])
    return full, first and not last


def _levels(name: str, array: np.ndarray) -> Levels:
    if array.dtype.kind not in "biuf":
        raise StoveError(f"{name} holds {array.dtype}; give an array of numbers")
    step = max(VALUES_AT_ONCE // array[0, 0].size, 1)
    blocks = (clip[at : at + step] for clip in array for at in range(0, len(clip), step))
    extremes = np.array([(block.min(), block.max()) for block in blocks], float)
    if not np.isfinite(extremes).all():
        raise StoveError(f"{name} has values that are not finite (NaN or infinity); replace them")
    low, high = extremes.min(), extremes.max()
    if array.dtype.kind in "iu" and array.itemsize == 2 and low >= 0 and high > 255:
        return Levels.of_sensor(low, high)
    for white in (1, 255):
        if -ROUNDING * white <= low and high <= (1 + ROUNDING) * white and not (white == 255 and high < 2):
            return Levels(0, white)
    raise StoveError(f"the range of {name}, {low:g} to {high:g}, is ambiguous; scale it to 0-1 or 0-255")


def _frames(clip: np.ndarray, levels: Levels, numbers: np.ndarray, times: np.ndarray) -> Iterator[Frame]:
    behind = None
    for pixels, number, time in zip(map(levels.as_bytes, clip), numbers, times, strict=False):
        if pixels.shape[2] == 4:
            behind = backing(pixels) if behind is None else behind
            pixels = flatten_alpha(pixels, behind)
        yield Frame(pixels, int(number), float(time))
