"""Arrays that may not fit in memory: appended to a nameless file, then mapped."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from stove_envs.compiling import cache_root
from stove_pl.data.cache import cache_error
from stove_pl.runtime.memory import read_only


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
            raise cache_error(error) from error
