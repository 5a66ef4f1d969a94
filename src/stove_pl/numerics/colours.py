"""Colours that tell objects apart."""

import colorsys

GOLDEN = 0.618  # of a turn: each hue is far from all earlier ones
SATURATION = 0.7


def sketch_colour(index: int) -> tuple[int, ...]:
    """Give the RGB levels in which an object of a table is drawn."""
    return tuple(round(255 * level) for level in colorsys.hsv_to_rgb(index * GOLDEN % 1, SATURATION, 1))
