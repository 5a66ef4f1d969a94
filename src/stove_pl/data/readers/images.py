"""Animations, such as GIFs, and folders of frames, through Pillow."""

import itertools
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from stove_pl.data.readers.source import Source, check_limits
from stove_pl.errors import StoveError, first_line

FORMATS = {".png": "PNG", ".apng": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".gif": "GIF", ".bmp": "BMP"}
FORMATS |= {".webp": "WEBP", ".tif": "TIFF", ".tiff": "TIFF", ".pgm": "PPM", ".ppm": "PPM"}


def in_natural_order(paths: list[Path]) -> list[Path]:
    """frame_2 comes before frame_10."""
    return sorted(paths, key=lambda path: _natural(path.stem))


def _natural(name: str) -> list[str | int]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name.casefold()))]


def frame_folder(folder: Path, files: list[Path]) -> Source:
    files = in_natural_order(files)
    for earlier, later in itertools.pairwise(files):
        if _natural(earlier.stem) == _natural(later.stem):
            raise StoveError(
                f"the order of {earlier.name} and {later.name} in {folder} is ambiguous; remove one of them"
            )
    with _opened(files[0]) as image:
        size, behind = ImageOps.exif_transpose(image).size, _behind(image)

    def frames() -> Iterator[np.ndarray]:
        for file in files:
            with _opened(file) as image:
                frame = _pixels(ImageOps.exif_transpose(image), behind, file)
            if (found := frame.shape[1::-1]) != size:
                raise StoveError(
                    f"{file} is {found[0]} x {found[1]}, but {files[0].name} is {size[0]} x {size[1]}; "
                    "keep only frames in the folder"
                )
            yield frame

    return Source(str(folder), size, len(files), frames)


def is_animated(path: Path) -> bool:
    with _opened(path) as image:
        return getattr(image, "is_animated", False) and image.format != "MPO"


def animation(path: Path) -> Source:
    """Writers merge equal frames into one that lasts longer, so a frame is repeated for as long as it lasts."""
    with _opened(path) as image:
        size, behind = image.size, _behind(image)
        durations = np.array([_duration(frame) for frame in ImageSequence.Iterator(image)])
        if image.format == "GIF" and not _has_trailer(path):
            raise EOFError("its end is missing")
    timed = durations[durations > 0]
    # Durations are rounded, so 30 frames a second come as 30 and 40 ms.
    tick = float(timed[timed <= 1.5 * timed.min()].mean()) if len(timed) else None
    repeats = np.maximum((durations / (tick or 1)).round(), 1).astype(int)

    def frames() -> Iterator[np.ndarray]:
        with _opened(path) as image:
            for frame, count in zip(ImageSequence.Iterator(image), repeats, strict=True):
                yield from itertools.repeat(_pixels(frame, behind, path), count)

    return Source(str(path), size, int(repeats.sum()), frames, tick and 1000 / tick)


def _duration(frame: Image.Image) -> float:
    frame.load()  # WebP tells only then
    return frame.info.get("duration", 0)


def _has_trailer(path: Path) -> bool:
    """Pillow takes a GIF that is cut between two frames for a shorter one."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 256, 0))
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
    """The grey that shows through transparency: black, unless the objects of this first frame are black themselves."""
    opaque = rgba[rgba[..., 3] > 127, :3]
    return 255 if len(opaque) and opaque.max(1).mean() < 64 else 0


def flatten_alpha(rgba: np.ndarray, behind: int) -> np.ndarray:
    alpha = rgba[..., 3:] / np.float32(255)
    return (alpha * rgba[..., :3] + (1 - alpha) * behind + 0.5).astype(np.uint8)


def _pixels(image: Image.Image, behind: int, path: Path) -> np.ndarray:
    if image.mode == "F":
        raise StoveError(f"{path} holds floats, whose range is ambiguous; save all frames as one .npy array instead")
    if image.mode.startswith("I"):  # 16 bits, which Pillow's own conversion would clip
        return (np.asarray(image).clip(0, 65535)[..., None] / 257 + 0.5).astype(np.uint8)
    if image.has_transparency_data:
        return flatten_alpha(np.asarray(image.convert("RGBA")), behind)
    return np.atleast_3d(np.asarray(image.convert("L" if image.mode in ("1", "L") else "RGB")))
