"""Noticing frames that show another number of objects than a model has."""

import math
import warnings

import numpy as np
from torch import Tensor

from stove_pl.errors import Unexplained
from stove_pl.models.inputs import to_unit
from stove_pl.models.perception.backdrop import Backdrop
from stove_pl.models.perception.survey import blobs_in
from stove_pl.state import VideoSpec

LOOKED_AT = 24  # frames
OFTEN = 0.2  # the share of them in which the count must be off


def miscount(frames: Tensor, backdrop: Backdrop, spec: VideoSpec) -> str | None:
    """What is wrong with stored frames (N, H, W, C), if anything is. It goes by blobs, and not by the detector."""
    chosen = frames[np.linspace(len(frames) - 1, 0, min(len(frames), LOOKED_AT)).round().astype(int)]
    foreground = backdrop.foreground(to_unit(chosen.detach().to(backdrop.image.device)))
    areas = [blobs[:, 0] for blobs in blobs_in((foreground[:, 0] > 0.5).cpu().numpy())]

    def counts(size: float) -> np.ndarray:
        """If all objects have this multiple of the typical radius. Objects that touch make one blob."""
        area = math.pi * (size * spec.radius / spec.pixel) ** 2
        return np.array([(blobs / area).round().clip(min=1).sum() for blobs in areas])

    off = (counts(spec.largest) > spec.objects) | (counts(spec.smallest) < spec.objects)
    if off.mean() < OFTEN:
        return None
    shown = int(np.median(counts(1)[off]))
    remedy = f"pass --objects {shown} or load(objects={shown})" if off.mean() > 1 - OFTEN and shown else ""
    return (
        f"{off.mean():.0%} of the frames checked seem to show {shown} objects, but the model has {spec.objects}, "
        f"so its result may be wrong; {remedy or 'use frames that show all of them'}, or train on such videos."
    )


def warn(doubt: str | None) -> None:
    """From a function that users call."""
    if doubt is not None:
        warnings.warn(doubt, Unexplained, stacklevel=3)
