"""Measuring the static occluders: the parts of the background that objects pass behind."""

from dataclasses import replace

import torch
from scipy import ndimage
from torch import Tensor

from stove_pl.perception.background import Backdrop
from stove_pl.perception.sprite import Sprite
from stove_pl.state import Detections

PARTLY = 0.25  # the visible share from which an object is drawn
ENOUGH = 0.5  # frames' worth of a full object's contrast, for a pixel to be judged
SOFT = 0.25  # an opacity within this of 0 or of 1 is taken for that


def measure_occluders(sprite: Sprite, backdrop: Backdrop, frames: Tensor, seen: Detections) -> None:
    """Estimate the opacity `front` of the static occluders by least squares. With the background b:

    1 - front = Σ (frame - b) · (drawn - b) / Σ |drawn - b|²

    A pixel that no object reached takes the value of the nearest one that an object did reach.
    """
    assert seen.visible is not None
    candidates = ndimage.binary_dilation(backdrop.front.cpu() > 0)
    background = backdrop.image.movedim(0, -1)
    backdrop.front.zero_()
    shown, drawn = torch.zeros_like(backdrop.front), torch.zeros_like(backdrop.front)
    for clip, objects, visible in zip(frames, map(seen.__getitem__, range(len(frames))), seen.visible, strict=True):
        partly = replace(objects.draw(sample=False), present=(visible > PARTLY).float())
        rendered = sprite.render(partly, backdrop).movedim(1, -1) - background
        shown += ((clip.to(backdrop.image.device) / 255 - background) * rendered).sum((0, 3))
        drawn += rendered.square().sum((0, 3))
    judged = (drawn > ENOUGH * backdrop.contrast.square()).cpu()
    if judged.any():
        front = (1 - shown / drawn.clamp(min=1e-6)).cpu() * torch.from_numpy(candidates)
        front = ((front - SOFT) / (1 - 2 * SOFT)).clamp(0, 1)
        nearest = ndimage.distance_transform_edt(~judged, return_distances=False, return_indices=True)
        backdrop.front.copy_(front[tuple(nearest)] * torch.from_numpy(candidates))
