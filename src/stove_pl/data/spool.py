"""Arrays that may not fit in memory: appended to a nameless file, then mapped."""

import math
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from stove_pl.config.limits import MOST_BYTES
from stove_pl.data.cache import cache_root
from stove_pl.errors import StoveError
from stove_pl.runtime.files import write_error
from stove_pl.runtime.memory import read_only

BLOCK = 2**22


class Spool:
    """It lives beside the cache, since the temporary folder is often memory itself."""

    def __init__(self) -> None:
        with self._writing():
            cache_root().mkdir(parents=True, exist_ok=True)
            self._file = tempfile.TemporaryFile(dir=cache_root())  # noqa: SIM115

    def append(self, content: np.ndarray | bytes) -> None:
        with self._writing():
            self._file.write(content if isinstance(content, bytes) else np.ascontiguousarray(content).data)

    def mapped(self, shape: tuple[int, ...], dtype: Any = np.uint8, fortran: bool = False) -> np.ndarray:
        """Ends the writing. The file is gone once the array is."""
        with self._writing(), self._file:
            self._file.flush()
            if math.prod(shape) == 0:
                return np.empty(shape, dtype)
            return read_only(np.memmap(self._file, dtype, "c", shape=shape, order="F" if fortran else "C"))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise write_error(cache_root(), error) from error


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, the order and the type of a `.npy` array of plain numbers."""
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, fortran, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, fortran, dtype


def mapped_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """An array of an `.npz`, which NumPy itself can only read into memory."""
    with archive.open(f"{name}.npy") as member:
        shape, fortran, dtype = read_header(member)
        if dtype.kind not in "biuf":
            raise ValueError(f"'{name}' holds {dtype}")
        if (missing := math.prod(shape) * dtype.itemsize) > MOST_BYTES:
            raise StoveError(
                f"{archive.filename}: '{name}' is larger than the limit of {MOST_BYTES >> 30} GiB; split it"
            )
        spool = Spool()
        while missing:
            if not (block := member.read(min(BLOCK, missing))):
                raise EOFError(f"'{name}' is cut short")
            spool.append(block)
            missing -= len(block)
    return spool.mapped(shape, dtype, fortran) if shape else spool.mapped((1,), dtype).reshape(())


@contextmanager
def open_npz(path: Any) -> Iterator[tuple[zipfile.ZipFile, list[str]]]:
    """The archive and its arrays' names. Whatever is wrong with it becomes one line."""
    if not zipfile.is_zipfile(path):
        raise StoveError(f"{path} is not a whole .npz file; copy it again, or make one with 'stove import'")
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive, [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    except StoveError:
        raise
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise StoveError(f"cannot read {path} ({error}); it must be whole, and hold plain numeric arrays") from None
