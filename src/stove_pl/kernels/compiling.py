"""The decorator of all kernels that are kept compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from stove_envs.compiling import cached_kernel


def compiled(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit`, with a cache that an edit of any file in this package makes obsolete."""
    return cached_kernel(Path(__file__).parent, **options)
