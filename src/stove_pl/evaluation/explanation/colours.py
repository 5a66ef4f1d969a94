"""Colours as an explanation names them."""

from collections.abc import Sequence

import numpy as np


def hex_colour(colour: Sequence[float]) -> str:
    """Of a grey or an RGB colour in [0, 1]."""
    levels = np.broadcast_to(255 * np.clip(colour, 0, 1), 3).round().astype(np.uint8)
    return f"#{bytes(levels).hex()}"
