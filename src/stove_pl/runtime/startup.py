"""Shortening the seconds before a command's work begins."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from stove_pl.runtime.threads import cores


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
