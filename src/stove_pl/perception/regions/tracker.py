"""The tracker `regions`: an object is a region of one flat colour, and its colour is its kind."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from stove_pl.errors import StoveError
from stove_pl.perception.background import Backdrop
from stove_pl.perception.compositing import composite, shares
from stove_pl.perception.geometry import coverage, pixel_centres, to_levels
from stove_pl.perception.protocols import Observation, Tracker
from stove_pl.perception.regions import kernels
from stove_pl.perception.regions.kernels import FREE, slots
from stove_pl.state import Detections, Gaussian, Objects, VideoSpec, half_extent
from stove_pl.tracks import batched

MOST_KINDS = 24
REACH = 0.2  # of the frame's longer side: a longer step is one object's end and another's start
LEAST_BACKGROUND = 0.05  # the share of the frame below which a colour ceases to be the background
SPARE = 4  # absent objects after the others, for those that appear in a rollout
CLUTTERED = 4  # times as many regions as objects that are followed
DEVIATION = 0.3  # of a position or a size, in pixels
SAME_SIZE = 0.75  # pixels by which a region may differ from the usual size
UNCHANGED = 0.005  # pixels by which a half extent may differ from one frame to the next
RECENT = 2000  # frames that are enough to tell whether sizes change

log = logging.getLogger(__name__)


class Boxes(Observation):
    """This observation model draws each object as a box in its kind's colour."""

    palette: Tensor  # (MOST_KINDS, C) in [0, 1]

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.spec = spec
        self.register_buffer("palette", torch.zeros(MOST_KINDS, spec.channels))

    def render(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        colours = self.palette[objects.kind[..., 0].long().clamp(0, MOST_KINDS - 1)]
        return composite(self._shares(objects, backdrop), colours, backdrop)

    def masks(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        return self._shares(objects, backdrop) * (backdrop.foreground(frames) > 0)

    def _shares(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        """Smaller boxes are in front of larger ones."""
        extent, covered = objects.half_extent, []
        for axis, centres in enumerate(pixel_centres(self.spec, objects.position)):
            covered.append(coverage(centres - objects.position[..., axis, None], extent[..., axis, None], self.spec))
        opacities = covered[1].unsqueeze(-1) * covered[0].unsqueeze(-2)
        return shares(opacities, replace(objects, depth=-extent.prod(-1, keepdim=True)), backdrop)


class RegionTracker(Tracker):
    """This tracker follows at most `most` objects at once."""

    counts, uses = True, ()
    background: Tensor  # (C) in levels of 255
    kinds: Tensor  # how many of the palette's colours are in use
    usual: Tensor  # (MOST_KINDS, 2): the width and height that most objects of a kind have, in pixels, or 0
    steady: Tensor  # (MOST_KINDS, 2): the half extents given to a kind whose own change all the time, or 0

    def __init__(self, spec: VideoSpec, most: Annotated[int, Field(ge=1, le=255)] = 100) -> None:
        super().__init__()
        self.spec, self.most, self.drawing = spec, most, Boxes(spec)
        self.register_buffer("background", torch.full((spec.channels,), -255.0))
        self.register_buffer("kinds", torch.tensor(0))
        self.register_buffer("usual", torch.zeros(MOST_KINDS, 2))
        self.register_buffer("steady", torch.zeros(MOST_KINDS, 2))

    def observation(self) -> Boxes:
        return self.drawing

    def prototypes(self) -> Objects:
        """Give one object of each kind. One without a usual size is two pixels wide, the least that is seen."""
        kinds = int(self.kinds)
        half = torch.maximum(self.usual / 2, self.steady)[:kinds].clamp(min=1) * self.spec.pixel
        size, kind = torch.stack([half[:, 0], half[:, 1] / half[:, 0]], dim=1), torch.arange(kinds).to(half)
        return Objects(0 * half, size, self.drawing.palette[:kinds], kind=kind.unsqueeze(1))

    def forward(self, model: Any, frames: Tensor) -> Detections:
        colours = self._colours()
        clips = [
            self.linked([kernels.regions(*kernels.labelled(frame, *colours)) for frame in clip])
            for clip in np.ascontiguousarray(to_levels(frames))
        ]
        return (clips[0] if len(clips) == 1 else batched(clips)).map(lambda field: field.to(model.device))

    def learn_colours(self, frame: np.ndarray, backdrop: Backdrop) -> np.ndarray:
        """Add the new colours of a uint8 frame (H, W, C) to the palette, and give the frame's regions."""
        labels, opacity = kernels.labelled(frame, *self._colours())
        if np.count_nonzero(labels == kernels.BACKGROUND) < LEAST_BACKGROUND * labels.size:
            colours, counts = np.unique(frame.reshape(labels.size, -1), axis=0, return_counts=True)
            self.background.copy_(torch.from_numpy(colours[counts.argmax()]))
            backdrop.image.copy_(self.background.view(-1, 1, 1) / 255)
            labels, opacity = kernels.labelled(frame, *self._colours())
        while self.kinds < MOST_KINDS and (place := kernels.new_colour(frame, labels, opacity))[0] >= 0:
            self.drawing.palette[self.kinds] = torch.tensor(frame[place]) / 255
            self.kinds += 1
            labels, opacity = kernels.labelled(frame, *self._colours())
            if self.kinds == MOST_KINDS:
                log.warning("These frames have %d flat colours or more; further ones go unseen.", MOST_KINDS)
        if len(regions := kernels.regions(labels, opacity)) > CLUTTERED * self.most:
            raise StoveError(
                f"a frame falls into {len(regions)} regions of colour, far more than the {self.most} objects that are "
                "followed; the overlay 'online' needs a plain background, so crop the frames or use another"
            )
        return regions

    def learn_sizes(self, frames: Sequence[np.ndarray]) -> None:
        """Estimate each kind's usual size from the regions of many frames, along the axes on which nothing touches it.

        A rollout keeps an object's size. So one that changes in most frames, as in turning, is replaced by its median.
        """
        regions = np.concatenate(frames)
        extent = regions[:, kernels.HIGH : kernels.HIGH + 2] - regions[:, kernels.LOW : kernels.LOW + 2]
        free = regions[:, kernels.COVERED_LOW : kernels.COVERED_HIGH] + regions[:, kernels.COVERED_HIGH :] == 0
        for kind, axis in np.ndindex(int(self.kinds), 2):
            lengths = extent[(regions[:, kernels.KIND] == kind) & free[:, axis], axis]
            median = np.median(lengths) if len(lengths) else 0.0
            is_usual = 2 * np.count_nonzero(abs(lengths - median) < SAME_SIZE) > len(lengths)
            self.usual[kind, axis] = float(median * is_usual)
        self.steady.zero_()
        seen = self.linked(frames[-RECENT:], reuse=True)[0]
        extents = half_extent(seen.size.mean) / self.spec.pixel
        lasts = (seen.present[1:] * seen.present[:-1])[..., 0] > 0
        changes = extents.diff(dim=0).abs().amax(-1) > UNCHANGED
        for kind in range(int(self.kinds)):
            own = lasts & (seen.kind[1:, :, 0] == kind)
            if 2 * changes[own].sum() > own.sum() + 10:
                self.steady[kind] = extents[1:][own].median(0).values
                self.usual[kind] = 0

    def linked(self, frames: Sequence[np.ndarray], reuse: bool = False) -> Detections:
        """Link each frame's regions into detections (1, T, O, ...). With `reuse`, objects take turns at an index."""
        spec, counts = self.spec, [len(regions) for regions in frames]
        regions, starts = np.concatenate(frames), np.cumsum([0, *counts])
        kind = regions[:, kernels.KIND].astype(np.int64)
        centre, extent, visible = self._completed(regions)
        slot = slots(starts, kind, centre, extent, REACH * max(spec.height, spec.width), self.most, reuse)

        size = np.column_stack([extent[:, 0] * spec.pixel, extent[:, 1] / extent[:, 0]])
        colour = self.drawing.palette.numpy(force=True)[kind]
        rows = np.column_stack([centre * spec.pixel - spec.edge, size, np.ones(len(kind)), visible, kind, colour])
        table = np.zeros((1, len(frames), slot.max(initial=0) + 1 + SPARE, rows.shape[1]), np.float32)
        kept = slot != FREE
        table[0, np.repeat(np.arange(len(frames)), counts)[kept], slot[kept]] = rows[kept]
        widths = [2, 2, 1, 1, 1, spec.channels]
        position, sizes, present, shown, kinds, colours = torch.from_numpy(table).split(widths, -1)
        deviation = torch.full_like(position, DEVIATION * spec.pixel)
        position_belief, size_belief = Gaussian(position, deviation), Gaussian(sizes, deviation)
        known = {"present": present, "kind": kinds, "depth": 0 * present, "visible": shown, "certainty": present}
        return Detections(position_belief, size_belief, colours, **known)

    def _completed(self, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give centres, half extents and visible shares, completing a region that is occluded on one side."""
        low, high, under_low, under_high = np.split(regions[:, kernels.LOW :], 4, axis=1)
        missing = self.usual.numpy(force=True)[regions[:, kernels.KIND].astype(int)] - (high - low)
        missing = missing * (missing > SAME_SIZE) * (under_low != under_high)
        extent = high - low + missing
        centre = (low + high + missing * (under_high - under_low)) / 2
        steady = self.steady.numpy(force=True)[regions[:, kernels.KIND].astype(int)]
        return centre, np.where(steady > 0, steady, extent / 2), ((high - low) / extent).prod(1)

    def _colours(self) -> tuple[np.ndarray, np.ndarray]:
        return self.background.numpy(force=True), 255 * self.drawing.palette.numpy(force=True)[: int(self.kinds)]
