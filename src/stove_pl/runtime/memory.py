"""Keeping long videos, which are mapped from disk, from adding up in the process's memory as they are read."""

import mmap
import weakref

import numpy as np

LARGE = 2**27  # bytes
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def read_only(array: np.ndarray) -> np.ndarray:
    """Promise that nothing will write to a mapped array of frames, so that its pages can be let go."""
    if isinstance(array.base, mmap.mmap) and array.nbytes > LARGE and array.dtype == np.uint8:
        _maps.add(array.base)
    return array


def release_pages() -> None:
    """They are read again when they are next used."""
    for mapped in list(_maps):
        mapped.madvise(mmap.MADV_DONTNEED)
