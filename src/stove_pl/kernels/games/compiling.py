"""The decorator for the inner functions, which are called millions of times a second."""

from collections.abc import Callable
from typing import Any, TypeVar

from stove_pl.kernels.compiling import compiled

Function = TypeVar("Function", bound=Callable[..., Any])


def without_allocation(function: Function) -> Function:
    """Compile a function that makes no arrays. It skips the counting of references, which is most of a short call."""
    options: dict[str, Any] = {"fastmath": True, "_nrt": False, "no_cfunc_wrapper": True}
    return compiled(**options)(function)
