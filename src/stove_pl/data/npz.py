"""Reading the arrays of an `.npz` file, as plain numbers and without holding them in memory."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from stove_pl.config.limits import MOST_BYTES
from stove_pl.data.cache import Spool
from stove_pl.errors import StoveError

BLOCK = 2**22  # bytes that are unpacked at once


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Read the shape, the order and the type of a `.npy` array of plain numbers."""
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    return shape, fortran, dtype


def mapped_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Map an array of an `.npz`, which NumPy itself can only read into memory."""
    with archive.open(f"{name}.npy") as member:
        shape, fortran, dtype = read_header(member)
        if dtype.kind not in "biuf":
            raise ValueError(f"'{name}' holds {dtype}")
        if (missing := math.prod(shape) * dtype.itemsize) > MOST_BYTES:
            limit = f"{MOST_BYTES >> 30} GiB"
            raise StoveError(f"{archive.filename}: '{name}' is larger than the limit of {limit}; split it")
        spool = Spool()
        while missing:
            if not (block := member.read(min(BLOCK, missing))):
                raise EOFError(f"'{name}' is cut short")
            spool.append(block)
            missing -= len(block)
    return spool.mapped(shape, dtype, fortran) if shape else spool.mapped((1,), dtype).reshape(())


@contextmanager
def open_npz(path: Any) -> Iterator[tuple[zipfile.ZipFile, list[str]]]:
    """Open an archive, and name its arrays. Whatever is wrong with it becomes one line."""
    if not zipfile.is_zipfile(path):
        raise StoveError(f"{path} is not a whole .npz file; copy it again, or make one with 'stove import'")
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive, [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    except StoveError:
        raise
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise StoveError(f"cannot read {path} ({error}); it must be whole, and hold plain numeric arrays") from None
