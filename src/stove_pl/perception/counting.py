"""Noticing frames that a model does not explain, such as those with another number of objects."""

import math
import warnings

import numpy as np
from torch import Tensor

from stove_pl.errors import Unexplained
from stove_pl.perception.background import Backdrop
from stove_pl.perception.geometry import to_unit
from stove_pl.perception.statistics import blobs_in
from stove_pl.state import VideoSpec

LOOKED_AT = 24  # frames
OFTEN = 0.2  # the share of them in which the count must be off
FEW_FRAMES = 4  # that are drawn again
MOST_UNEXPLAINED = 0.35  # of the squared difference from the background, for the objects to count as found
MOST_SHOWN = 0.75  # of a frame's pixels. Enough objects can paint anything.
REMEDY = "its result may be wrong. Use frames of the scene that it was trained on, or train on such videos."


def miscount(frames: Tensor, backdrop: Backdrop, spec: VideoSpec) -> str | None:
    """Say what is wrong with stored frames (N, H, W, C), if anything is. It counts blobs, and not detections."""
    chosen = frames[np.linspace(len(frames) - 1, 0, min(len(frames), LOOKED_AT)).round().astype(int)]
    foreground = backdrop.foreground(to_unit(chosen.detach().to(backdrop.image.device)))
    areas = [blobs[:, 0] for blobs in blobs_in((foreground[:, 0] > 0.5).cpu().numpy())]

    def counts(size: float) -> np.ndarray:
        """Count the objects as if all had this multiple of the typical radius. Those that touch make one blob."""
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


def foreign(frames: Tensor, backdrop: Backdrop) -> str | None:
    """Say what is wrong if frames (N, C, H, W) show only the background, or hardly any of it."""
    shown = backdrop.foreground(frames) > 0.5
    if not shown.any():
        return "The frames checked show 0 objects, so there is nothing to follow; check that they are not blank."
    if (share := shown.float().mean()) > MOST_SHOWN:
        return f"{share:.0%} of these frames differs from the background, and stays unexplained; {REMEDY}"
    return None


def unexplained(frames: Tensor, drawn: Tensor, backdrop: Backdrop) -> str | None:
    """Say what is wrong if `drawn` is a model's best rendering of frames (N, C, H, W)."""
    shown = backdrop.foreground(frames) > 0.5
    missed, whole = (float(((frames - image).square() * shown).sum()) for image in (drawn, backdrop.image))
    if missed <= MOST_UNEXPLAINED * whole:
        return None
    return f"The model's objects leave {missed / whole:.0%} of what these frames show unexplained; {REMEDY}"


def warn(doubt: str | None) -> None:
    """Issue the warning on behalf of the function that a user has called."""
    if doubt is not None:
        warnings.warn(doubt, Unexplained, stacklevel=3)
