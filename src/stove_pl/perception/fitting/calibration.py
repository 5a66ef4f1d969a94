"""What the tracker `fit` measures of the training frames, from its own tracks and without gradients."""

import math
from dataclasses import replace

import torch
from scipy import ndimage
from torch import Tensor

from stove_pl.perception.background import Backdrop
from stove_pl.perception.fitting.tracker import FitTracker
from stove_pl.perception.geometry import to_unit
from stove_pl.perception.sprite import Sprite
from stove_pl.state import Detections

CHANGED = 0.3  # of the contrast
PARTLY, PLAINLY = 0.25, 0.95  # visible shares
ENOUGH = 0.5  # frames' worth of a full object's contrast, for a pixel to be judged
LEAST_PENALTY, MOST_PENALTY = 0.03, 0.4  # of what a faint object explains
LAYER_GAP = 10.0  # the depth between two colours that always lie in the same order


def never_changed(backdrop: Backdrop, frames: Tensor) -> Tensor:
    """The pixels (H, W) that show the background in all frames (B, T, H, W, C). Only they can be in front."""
    changes = [backdrop.foreground(to_unit(clip.to(backdrop.image.device))).amax((0, 1)) for clip in frames]
    return torch.stack(changes).amax(0) < CHANGED


def measure_front(sprite: Sprite, backdrop: Backdrop, frames: Tensor, seen: Detections) -> None:
    """A pixel is in front as far as it fails to show the objects that are drawn on it. With b the background:

    1 - front = Σ (frame - b) · (drawn - b) / Σ |drawn - b|²

    One that no object was seen to reach is as the nearest that one was.
    """
    assert seen.visible is not None
    candidates = ndimage.binary_dilation(backdrop.front.cpu() > 0)
    background = backdrop.image.movedim(0, -1)
    backdrop.front.zero_()
    shown, drawn = torch.zeros_like(backdrop.front), torch.zeros_like(backdrop.front)
    for clip, objects, visible in zip(frames, map(seen.__getitem__, range(len(frames))), seen.visible, strict=True):
        partly = replace(objects.draw(sample=False), present=(visible > PARTLY).float())
        picture = sprite.render(partly, backdrop).movedim(1, -1) - background
        shown += ((clip.to(backdrop.image.device) / 255 - background) * picture).sum((0, 3))
        drawn += picture.square().sum((0, 3))
    judged = (drawn > ENOUGH * backdrop.contrast.square()).cpu()
    if judged.any():
        front = (1 - shown / drawn.clamp(min=1e-6)).cpu() * torch.from_numpy(candidates)
        front = ((front - 0.25) / 0.5).clamp(0, 1)
        nearest = ndimage.distance_transform_edt(~judged, return_distances=False, return_indices=True)
        backdrop.front.copy_(front[tuple(nearest)] * torch.from_numpy(candidates))


def measure_objects(sprite: Sprite, backdrop: Backdrop, tracker: FitTracker, frames: Tensor, seen: Detections) -> None:
    """Their sizes, how well they are drawn, and so what one must explain, from the last frames of some windows."""
    assert seen.visible is not None
    last, images = seen[:, -1], to_unit(frames[:, -1].to(backdrop.image.device))
    objects = last.draw(sample=False)
    plain = seen.visible[:, -1, :, 0] > PLAINLY
    if plain.sum() < 2:
        return
    radius = objects.size[..., 0][plain]
    low, typical, high = radius.quantile(radius.new_tensor([0.05, 0.5, 0.95]))
    tracker.sizes.copy_(torch.stack([typical, (high - low).clamp(min=0.01 * typical) / 3, 0.9 * low, 1.1 * high]))
    tracker.typical_std.copy_(last.position.std[plain].median())

    masks = sprite.masks(images, objects, backdrop)
    pictures = sprite.render(objects, backdrop), backdrop.image
    misfit, worth = ((masks * (images - p).square().sum(1, keepdim=True)).sum((2, 3))[plain] for p in pictures)
    faint, pixels = worth.quantile(0.1), typical / sprite.spec.pixel
    birth_penalty = (3 * misfit.quantile(0.75)).clamp(LEAST_PENALTY * faint, MOST_PENALTY * faint)
    tracker.birth_penalty.copy_(birth_penalty / (math.pi * pixels**2))
    tracker.noise.copy_((misfit.median() / (2 * math.pi * pixels)).sqrt().clamp(min=0.01))  # it lies along the rim


def measure_layering(tracker: FitTracker, seen: Detections) -> None:
    """The mean difference in colour between the nearer and the further of two objects that overlap."""
    assert seen.depth is not None
    radius = seen.size.mean[..., :1]
    overlap = (
        (torch.cdist(seen.position.mean, seen.position.mean) < 0.8 * (radius + radius.mT))
        * seen.present
        * seen.present.mT
    )
    order = (overlap * (seen.depth - seen.depth.mT).sign()).sum(-1, keepdim=True)
    tracker.layering.copy_(LAYER_GAP * (order * seen.appearance).sum((0, 1, 2)) / overlap.sum().clamp(min=1))
