"""Animations, such as GIFs, and folders of frames, through Pillow."""

import itertools
import math
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from stove_pl.data.readers.names import in_order_of_time
from stove_pl.data.readers.source import Frame, Levels, Source, check_limits
from stove_pl.errors import StoveError, first_line

FORMATS = {".png": "PNG", ".apng": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".gif": "GIF", ".bmp": "BMP"}
FORMATS |= {".webp": "WEBP", ".tif": "TIFF", ".tiff": "TIFF", ".pgm": "PPM", ".ppm": "PPM"}
INSTANT = 10  # milliseconds; viewers show a frame that claims no more for as long as any other
RARE = 0.06  # the share of the frames whose duration does not count as the animation's own
SAME_DURATION = 1.5  # the ratio within which two durations differ only by rounding
TRAILER_BYTES = 256  # at a GIF's end, in which its trailer is looked for
OPAQUE = 127  # a pixel with a higher alpha belongs to an object
DARK = 64  # objects below this grey level would not show on black


def frame_folder(folder: Path, files: list[Path]) -> Source:
    """Open the image `files` of a folder as the frames of one clip."""
    files, numbers, seconds = in_order_of_time(files)
    with _opened(files[0]) as image:
        size, behind = ImageOps.exif_transpose(image).size, _behind(image)

    def stream() -> Iterator[Frame]:
        levels = _levels(files)
        for file, number, time in zip(files, numbers, seconds, strict=True):
            with _opened(file) as image:
                pixels = _pixels(ImageOps.exif_transpose(image), behind, levels, file)
            if (found := pixels.shape[1::-1]) != size:
                raise StoveError(
                    f"{file} is {found[0]} x {found[1]}, but {files[0].name} is {size[0]} x {size[1]}; "
                    "keep only frames in the folder"
                )
            yield Frame(pixels, int(number), float(time))

    rate = numbers[-1] / seconds[-1]
    return Source(str(folder), size, len(files), stream, float(rate) if np.isfinite(rate) else None)


def is_animated(path: Path) -> bool:
    """Tell whether it has several frames. A TIFF's second page may be only a thumbnail of its first."""
    with _opened(path) as image:
        if not getattr(image, "is_animated", False) or image.format == "MPO":
            return False
        size = image.size
        image.seek(1)
        return image.size == size


def animations(paths: list[Path]) -> list[Source]:
    """Open each file as one clip. Those of more than 8 bits share one scale."""
    levels = cache(partial(_levels, paths))
    return [_animation(path, levels) for path in paths]


def _animation(path: Path, levels: Callable[[], Levels]) -> Source:
    """Repeat each frame for as long as it lasts, since writers merge equal frames into one that lasts longer."""
    with _opened(path) as image:
        size, behind = image.size, _behind(image)
        durations = np.array([_duration(frame) for frame in ImageSequence.Iterator(image)])
        if image.format == "GIF" and not _has_trailer(path):
            raise EOFError("its end is missing")
    tick = _tick(durations[durations > 0])
    repeats = np.maximum((durations / (tick or 1)).round(), 1).astype(int)

    def stream() -> Iterator[Frame]:
        numbers = itertools.count()
        with _opened(path) as image:
            for frame, count in zip(ImageSequence.Iterator(image), repeats, strict=True):
                pixels = _pixels(frame, behind, levels(), path)
                for number in itertools.islice(numbers, count):
                    yield Frame(pixels, number, number * (tick or math.nan) / 1000)

    return Source(str(path), size, int(repeats.sum()), stream, tick and 1000 / tick)


def _tick(durations: np.ndarray) -> float | None:
    """Find how long one frame lasts. Durations are rounded, so 30 frames a second come as 30 and 40 ms."""
    if len(durations) == 0:
        return None
    if np.median(durations) > 2 * INSTANT:
        durations = durations[durations > INSTANT]
    shortest = np.quantile(durations, RARE, method="lower")
    return float(durations[(durations >= shortest / SAME_DURATION) & (durations <= SAME_DURATION * shortest)].mean())


def _levels(paths: list[Path]) -> Levels:
    """Find the range that the pictures of more than 8 bits use. That means reading them once more."""
    extremes = []
    for path in paths:
        with _opened(path) as image:
            if image.mode.startswith("I"):
                pages = map(np.asarray, ImageSequence.Iterator(image))
                extremes += [(page.min(), page.max()) for page in pages]
    return Levels.of_sensor(float(np.min(extremes)), float(np.max(extremes))) if extremes else Levels()


def _duration(frame: Image.Image) -> float:
    frame.load()  # WebP tells only then
    return frame.info.get("duration", 0)


def _has_trailer(path: Path) -> bool:
    """Tell whether a GIF is whole. Pillow takes one that is cut between two frames for a shorter one."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - TRAILER_BYTES, 0))
        return file.read().rstrip(b"\0\r\n").endswith(b"\0;")


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # our own limit is lower
            image = Image.open(path, formats=sorted(set(FORMATS.values())))
        with image:
            check_limits(str(path), image.size, 0)
            yield image
    except StoveError:
        raise
    except Image.DecompressionBombError:
        raise StoveError(f"{path} is beyond the limit of 8192 x 8192 pixels; shrink it first") from None
    except (OSError, EOFError, ValueError, IndexError, SyntaxError, TypeError, struct.error) as error:
        raise StoveError(
            f"{path} is cut short or is not an image ({first_line(error)}); copy or export it again"
        ) from None


def _behind(image: Image.Image) -> int:
    return backing(np.asarray(image.convert("RGBA"))) if image.has_transparency_data else 0


def backing(rgba: np.ndarray) -> int:
    """Choose the grey that shows through transparency: black, unless the objects of this first frame are black."""
    opaque = rgba[rgba[..., 3] > OPAQUE, :3]
    return 255 if len(opaque) and opaque.max(1).mean() < DARK else 0


def flatten_alpha(rgba: np.ndarray, behind: int) -> np.ndarray:
    """Composite a uint8 frame (H, W, 4) over the grey level `behind`."""
    alpha = rgba[..., 3:] / np.float32(255)
    return (alpha * rgba[..., :3] + (1 - alpha) * behind + 0.5).astype(np.uint8)


def _pixels(image: Image.Image, behind: int, levels: Levels, path: Path) -> np.ndarray:
    if image.mode == "F":
        raise StoveError(f"{path} holds floats, whose range is ambiguous; save all frames as one .npy array instead")
    if image.mode.startswith("I"):  # 16 bits, which Pillow's own conversion would clip
        return levels.as_bytes(np.asarray(image)[..., None])
    if image.has_transparency_data:
        return flatten_alpha(np.asarray(image.convert("RGBA")), behind)
    return np.atleast_3d(np.asarray(image.convert("L" if image.mode in ("1", "L") else "RGB")))
