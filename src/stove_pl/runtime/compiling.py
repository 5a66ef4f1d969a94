"""`torch.compile` for work that is long enough to repay it, on machines that have a compiler."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import nn

from stove_pl.errors import first_line

log = logging.getLogger(__name__)


@contextmanager
def compiled(module: nn.Module) -> Iterator[None]:
    """Within the context, `module` runs compiled; or as it is, from the first time that this fails."""
    eager = module.forward

    def forward(*arguments: Any) -> Any:
        try:
            return fast(*arguments)
        except Exception as error:  # torch raises many kinds. One that is the module's own comes again below.
            log.warning("Compiling failed (%s); going on without, which is slower.", first_line(error))
            module.forward = eager
            return eager(*arguments)

    fast = torch.compile(eager, dynamic=False)
    module.forward = forward
    try:
        yield
    finally:
        del module.forward
