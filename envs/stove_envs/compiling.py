"""Numba's cache of compiled kernels, under a name for all the source code that they may call."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

SETTINGS: Any = numba.config  # which gets its attributes when it reads the environment


def cache_root() -> Path:
    """Give the folder in which stove-pl keeps what it can make again."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "stove-pl")
    return Path(os.path.expanduser(os.environ.get("STOVE_CACHE") or default))  # noqa: PTH111 - there may be no home


def cached_kernel(sources: Path, marker: str = "", **options: Any) -> Callable[[Any], Any]:
    """Give `numba.njit` for a kernel among those `sources` whose paths hold the `marker`, cached if possible.

    Numba's own cache notices a change of the kernel's file only, and not of a function that it calls in another.
    """

    def decorate(function: Any) -> Any:
        folder, usual = kernel_folder(sources, marker), SETTINGS.CACHE_DIR
        SETTINGS.CACHE_DIR = str(folder or usual)  # Numba reads it when it wraps the function
        try:
            dispatcher = numba.njit(cache=folder is not None, **options)(function)
        finally:
            SETTINGS.CACHE_DIR = usual
        if folder is not None and hasattr(dispatcher, "compile"):  # under NUMBA_DISABLE_JIT it is the function itself
            lock = folder / f"{function.__module__}.{function.__name__}.lock"
            dispatcher.compile = _in_turn(lock)(dispatcher.compile)
        return dispatcher

    return decorate


@contextmanager
def _in_turn(lock: Path) -> Iterator[None]:
    """Wait for any process that is compiling the same kernel, and so find it in the cache."""
    with global_compiler_lock, ExitStack() as held:  # Numba's own lock comes first, or two threads could deadlock
        with suppress(OSError):  # without locks, both compile it
            fcntl.flock(held.enter_context(lock.open("a")), fcntl.LOCK_EX)
        yield


def kernel(**options: Any) -> Callable[[Any], Any]:
    """Give `cached_kernel` for the scenes' own kernels."""
    return cached_kernel(Path(__file__).parent, **options)


@cache
def kernel_folder(sources: Path, marker: str = "") -> Path | None:
    """Make a writable folder that is named for the code of these kernels, or give None if there is no place."""
    files = [file for file in sorted(sources.rglob("*.py")) if marker in str(file.relative_to(sources))]
    code = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
    for place in _places(sources):
        with suppress(OSError):
            (folder := place / f"kernels-{code}").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _places(sources: Path) -> Iterator[Path]:
    if SETTINGS.CACHE_DIR:
        yield Path(SETTINGS.CACHE_DIR)
    yield sources / "__pycache__"
    yield cache_root()
