"""The decorators of Numba kernels, and the cache that keeps them compiled.

A kernel lies beside the code that calls it, in a file with "kernel" in its path. Such files import no others of this
package, and never torch. Where a kernel mirrors torch code, that code is the definition, and a test compares the two.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from stove_envs.compiling import cached_kernel

Function = TypeVar("Function", bound=Callable[..., Any])
Array = np.ndarray
PACKAGE = Path(__file__).parents[1]


def compiled(**options: Any) -> Callable[[Any], Any]:
    """Give `numba.njit`, with a cache that an edit of any kernel's file makes obsolete."""
    return cached_kernel(PACKAGE, "kernel", **options)


def without_allocation(function: Function) -> Function:
    """Compile a function that makes no arrays. It skips the counting of references, which is most of a short call."""
    options: dict[str, Any] = {"fastmath": True, "_nrt": False, "no_cfunc_wrapper": True}
    return compiled(**options)(function)


# Sums may be reordered, so that loops use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}
kernel: Callable[[Any], Any] = compiled(nogil=True, **_OPTIONS)
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True}  # quicker to compile, but only kernels can call it
helper: Callable[[Any], Any] = numba.njit(**_OPTIONS, **_UNWRAPPED)
