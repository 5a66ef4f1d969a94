"""Settings of the process that shorten its start, and its training on a CPU."""

import ctypes
import gc
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from stove_pl.runtime.threads import cores

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # glibc's numbers for them


@contextmanager
def quick_imports() -> Iterator[None]:
    """Torch and Lightning make many lasting objects, which the garbage collector would search again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if enabled:
            gc.enable()


@contextmanager
def kernels_compiling() -> Iterator[None]:
    """On a spare core, so that a first run finds them in Numba's cache. Any that is not is compiled when called."""
    process = None
    if cores() > 1 and os.environ.get("LOCAL_RANK", os.environ.get("SLURM_LOCALID", "0")) == "0":
        with suppress(OSError):
            command, nowhere = [sys.executable, "-m", "stove_pl.kernels"], subprocess.DEVNULL
            process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
    try:
        yield
    finally:
        if process is not None:
            process.kill()
            process.wait()


def keep_freed_memory() -> None:
    """By default glibc hands large tensors back to the system, and each step pays for their pages again."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(MMAP_THRESHOLD, 32 << 20)
        mallopt(TRIM_THRESHOLD, 1 << 30)


@contextmanager
def tuned_for_training() -> Iterator[None]:
    """Also flushes denormal numbers, which the SPNs produce in bulk and which are very slow, to zero."""
    import torch

    keep_freed_memory()
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
