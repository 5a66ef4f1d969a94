"""What is kept on disk in place of memory: arrays that are costly to make, and those that may not fit."""

import inspect
import logging
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from filelock import FileLock

from stove_envs.compiling import cache_root
from stove_pl.errors import StoveError, first_line
from stove_pl.runtime.files import atomic_write, digest, file_digest, write_text
from stove_pl.runtime.frames import LARGE, read_only, release_pages

CACHE_FORMAT = 1

Arrays = dict[str, np.ndarray]

log = logging.getLogger(__name__)


def cache_error(error: OSError) -> StoveError:
    return StoveError(
        f"cannot write the cache {cache_root()}: {error.strerror or first_line(error)}; "
        "free some space there, or set STOVE_CACHE to a writable folder"
    )


def code_digest(*makers: Any) -> str:
    """Name source code, for a key: folders, files, and the files of classes with their bases."""
    files = {maker for maker in makers if isinstance(maker, Path)}
    for maker in (maker for maker in makers if not isinstance(maker, Path)):
        modules = map(inspect.getmodule, getattr(maker, "__mro__", [maker]))
        files.update(Path(file) for module in modules if (file := getattr(module, "__file__", None)))
    digests = (_folder_digest(path) if path.is_dir() else file_digest(path) for path in files if path.exists())
    return digest(sorted(digests))  # a notebook's cell has no file


@cache
def _folder_digest(folder: Path) -> str:
    """Name one of our own packages, whose code does not change once a process has imported it."""
    return digest(sorted(map(file_digest, folder.rglob("*.py"))))


def cached(kind: str, key: Any, make: Callable[[], Arrays]) -> Arrays:
    """Give the arrays that `make` returns, stored under `key`. Of processes that ask together, only one calls it."""
    folder = cache_root() / f"{kind}-{digest([CACHE_FORMAT, key])}"
    with suppress(OSError, ValueError, EOFError):
        return _open(folder)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            with suppress(OSError, ValueError, EOFError):
                return _open(folder)
            if (folder / "index").exists():
                log.warning("The cache entry %s is damaged; rebuilding it.", folder)
            shutil.rmtree(folder, ignore_errors=True)
            arrays = make()
            _store(folder, arrays)
            return _open(folder)
    except OSError as error:
        raise cache_error(error) from error


def _store(folder: Path, arrays: Arrays) -> None:
    try:
        for name, array in arrays.items():
            with atomic_write(folder / f"{name}.npy") as file:
                _save(file, array)
        write_text(folder / "index", " ".join([*arrays, "."]))  # written last: it marks the entry as whole
    except StoveError as error:
        raise cache_error(error.__cause__) if isinstance(error.__cause__, OSError) else error from None


def _save(file: BinaryIO, array: np.ndarray) -> None:
    """Save as `np.save` does, but a long video a part at a time."""
    if array.nbytes <= LARGE or not array.flags.c_contiguous:
        np.save(file, array, allow_pickle=False)
        return
    np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
    for part in np.array_split(array.reshape(-1), array.nbytes // LARGE + 1):
        file.write(part.data)
        release_pages()


def _open(folder: Path) -> Arrays:
    *names, end = (folder / "index").read_text().split(" ")
    if end != ".":
        raise ValueError("the index is cut short")
    # Copy-on-write, because torch only wraps writable arrays.
    return {name: read_only(np.load(folder / f"{name}.npy", mmap_mode="c")) for name in names}


class Spool:
    """A spool is an array on disk. It lives beside the cache, since the temporary folder is often memory itself."""

    def __init__(self) -> None:
        with self._writing():
            cache_root().mkdir(parents=True, exist_ok=True)
            self._file = tempfile.TemporaryFile(dir=cache_root())  # noqa: SIM115

    def append(self, content: np.ndarray | bytes) -> None:
        with self._writing():
            self._file.write(content if isinstance(content, bytes) else np.ascontiguousarray(content).data)

    def mapped(self, shape: tuple[int, ...], dtype: Any = np.uint8, fortran: bool = False) -> np.ndarray:
        """End the writing, and map the array. The file is gone once the array is."""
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
            raise cache_error(error) from error
