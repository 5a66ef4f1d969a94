"""Moving between frames and boxes, as a spatial transformer does (Jaderberg et al., 2015)."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from stove_pl.state import VideoSpec


def cell_centres(cells: int, like: Tensor) -> Tensor:
    """Give the centres of `cells` equal cells that fill [-1, 1]."""
    return (2 * torch.arange(cells, device=like.device, dtype=like.dtype) + 1) / cells - 1


def pixel_centres(spec: VideoSpec, like: Tensor) -> tuple[Tensor, Tensor]:
    """Give the x of each column and the y of each row."""
    x, y = (cell_centres(pixels, like) * (pixels * spec.pixel / 2) for pixels in (spec.width, spec.height))
    return x, y


def box_points(position: Tensor, half_extent: Tensor | float, cells: int) -> tuple[Tensor, Tensor]:
    """Give the x and y (..., cells) at which a box is sampled."""
    reach = half_extent.unsqueeze(-1) if isinstance(half_extent, Tensor) else half_extent
    points = position.unsqueeze(-1) + reach * cell_centres(cells, position)
    return points[..., 0, :], points[..., 1, :]


def coverage(offset: Tensor, half_extent: Tensor | float, spec: VideoSpec) -> Tensor:
    """Give, along one axis, the share of a pixel at `offset` from a box's centre that lies inside the box."""
    return ((half_extent - offset.abs()) / spec.pixel + 0.5).clamp(0, 1)


def crop(images: Tensor, position: Tensor, half_extent: Tensor | float, cells: int) -> Tensor:
    """Sample boxes (N, O, 2) from images (N, C, H, W) into patches (N, O, C, cells, cells); zero outside."""
    height, width = images.shape[-2:]
    x, y = box_points(position, half_extent, cells)
    grid = _grid(x * (max(height, width) / width), y * (max(height, width) / height))
    patches = F.grid_sample(images, grid.flatten(1, 2), align_corners=False)
    return patches.unflatten(2, (-1, cells)).transpose(1, 2)


def mean_colour(frames: Tensor, position: Tensor, half_extent: Tensor, cells: int) -> Tensor:
    """Give the mean (N, O, C) of each box. It describes the object, and passes no gradient to the box."""
    return crop(frames, position.detach(), half_extent.detach(), cells).mean((-2, -1))


def windows(position: Tensor, spec: VideoSpec, side: int) -> tuple[Tensor, Tensor, Tensor]:
    """Give the flat index (N, O, rows, columns) of the pixels around each object, and their x and y from it."""
    pixels, offsets = [], []
    for axis, centres in enumerate(pixel_centres(spec, position)):
        span = min(side, len(centres))
        centre = position[..., axis, None]
        first = (centre.detach().nan_to_num() / spec.pixel + (len(centres) - span) / 2).round()
        pixels.append(first.clamp(0, len(centres) - span).long() + torch.arange(span, device=first.device))
        offsets.append(centres[pixels[-1]] - centre)
    return pixels[1].unsqueeze(-1) * spec.width + pixels[0].unsqueeze(-2), offsets[0], offsets[1]


def paste(
    patches: Tensor, position: Tensor, half_extent: Tensor, weights: Tensor, spec: VideoSpec, window: int
) -> Tensor:
    """Stretch patches over boxes (N, O, 2) and sum them, times `weights` (N, O, K), into images (N, K, H, W).

    `patches` is (N, O, S, S), or (S, S) for one shared by all. Only the `window` × `window` pixels around each box are
    drawn, so the cost follows the objects' size and not the frame's.
    """
    index, x, y = windows(position, spec, window)
    grid = _grid(x / half_extent[..., :1], y / half_extent[..., 1:])  # (N, O, rows, columns, 2)
    patches = patches.reshape(-1, 1, *patches.shape[-2:])
    shades = F.grid_sample(patches, grid.reshape(len(patches), -1, *grid.shape[-2:]), align_corners=False)
    shades = shades.view(len(grid), 1, *grid.shape[1:-1]) * weights.mT[..., None, None]

    canvas = shades.new_zeros(*shades.shape[:2], spec.height * spec.width)
    canvas = canvas.scatter_add(2, index.flatten(1).unsqueeze(1).expand(-1, shades.shape[1], -1), shades.flatten(2))
    return canvas.unflatten(2, (spec.height, spec.width))


def _grid(x: Tensor, y: Tensor) -> Tensor:
    return torch.stack(torch.broadcast_tensors(x.unsqueeze(-2), y.unsqueeze(-1)), dim=-1)


def to_unit(frames: Tensor) -> Tensor:
    """Turn stored frames (..., H, W, C), uint8 or in [0, 1], into floats (..., C, H, W)."""
    frames = frames.movedim(-1, -3)
    return frames.float().div_(255) if frames.dtype == torch.uint8 else frames.float()


def to_levels(frames: Tensor) -> np.ndarray:
    """Turn stored frames (..., H, W, C), uint8 or in [0, 1], into a uint8 array of the same shape."""
    levels = frames if frames.dtype == torch.uint8 else (255 * frames).round().byte()
    return levels.numpy(force=True)
