"""Working through many frames, with a progress bar and without keeping those that are mapped from disk in memory."""

import mmap
import sys
import weakref
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np
from tqdm import tqdm

LARGE = 2**27  # bytes; a smaller array keeps its pages
PATIENCE = 5.0  # seconds before a bar appears
RELEASE_EVERY = 128  # frames
Item = TypeVar("Item")
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def read_only(array: np.ndarray) -> np.ndarray:
    """Promise that nothing will write to a mapped array of frames, so that its pages can be let go."""
    if isinstance(array.base, mmap.mmap) and array.nbytes > LARGE and array.dtype == np.uint8:
        _maps.add(array.base)
    return array


def release_pages() -> None:
    """Give the mapped pages back to the system. They are read again when they are next used."""
    for mapped in list(_maps):
        mapped.madvise(mmap.MADV_DONTNEED)


def frame_by_frame(frames: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
    """Yield the frames, with a bar if that takes long. A log file gets two lines a minute."""
    interval = 0.2 if sys.stderr.isatty() else 30
    bar = tqdm(frames, label, total, unit=" frames", delay=PATIENCE, mininterval=interval, maxinterval=60, miniters=1)
    for count, frame in enumerate(bar, start=1):
        yield frame
        if count % RELEASE_EVERY == 0:
            release_pages()
