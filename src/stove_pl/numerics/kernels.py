"""The decorators of Numba kernels, and the cache that keeps them compiled.

A kernel lies beside the code that calls it, in a file with "kernel" in its path. Such files import no others of this
package, and never torch. Where a kernel mirrors torch code, that code is the definition, and a test compares the two.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from stove_envs.compiling import cached_kernel

Function = TypeVar("Function", bound=Callable[..., Any])
PACKAGE = Path(__file__).parents[1]


def compiled(**options: Any) -> Callable[[Any], Any]:
    """Give `numba.njit`, with a cache that an edit of any kernel's file makes obsolete."""
    return cached_kernel(PACKAGE, "kernel", **options)


def without_allocation(function: Function) -> Function:
    """Compile a function that makes no arrays. It skips the counting of references, which is most of a short call."""
    options: dict[str, Any] = {"fastmath": True, "_nrt": False, "no_cfunc_wrapper": True}
    return compiled(**options)(function)
