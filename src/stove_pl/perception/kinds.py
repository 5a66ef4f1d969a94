"""Kinds of object: clustering tracks into kinds where the tracker tells none apart, and describing each kind."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from stove_pl.perception.background import Backdrop
from stove_pl.perception.geometry import pixel_centres
from stove_pl.perception.protocols import Observation
from stove_pl.state import CLUSTERED_KINDS, MOST_COMMON, RARE, Detections, Objects, VideoSpec
from stove_pl.tracks import mean_objects

ALIKE = 0.25  # the distance between the traits of one kind
SAMPLE = 1000  # tracks, from which on only some are clustered
SAME_SIZE = 0.05  # the distance between log radii of one size
FEWEST_OF_A_SIZE = 3  # tracks, which show its scatter
DISTINCT = 8.0  # deviations between two sizes; the halves of an even spread are 3.5 apart

AnyObjects = TypeVar("AnyObjects", bound=Objects)
CLEAR = 0.01  # a lower opacity lies outside a kind's template


@dataclass(frozen=True)
class Kind:
    """A kind is one row of a model's table of kinds. Lengths are in coordinates, from the object's position."""

    radius: float
    template: Tensor  # (h, w, C + 1): its pixels, as the colour times the opacity and then the opacity
    outline: Tensor  # (N, 2): the polygon at which the opacity is half its highest
    mass: float  # in the dynamics, where only ratios matter
    inertia: float  # about its centroid, if that mass is spread evenly over the template


class Clusters(nn.Module):
    """This module gives each object the kind whose traits are nearest to its own."""

    traits: Tensor  # (CLUSTERED_KINDS, F); unused rows repeat the last kind, and so are never the first nearest
    count: Tensor  # of the kinds; 0 until they are fitted

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.register_buffer("traits", torch.zeros(CLUSTERED_KINDS, 1 + spec.appearance))
        self.register_buffer("count", torch.tensor(0))

    def fit(self, tracks: Detections) -> None:
        self.count.fill_(len(found := clustered_traits(tracks)))
        for kind, traits in enumerate(found):
            self.traits[kind:] = traits

    def prototypes(self) -> Objects:
        return Objects.of_kinds(self.traits[: int(self.count)])

    def assign(self, objects: AnyObjects) -> AnyObjects:
        distances = (objects.traits.detach().unsqueeze(-2) - self.traits.to(objects.size.device)).square().sum(-1)
        return replace(objects, kind=distances.argmin(-1, keepdim=True).to(objects.size.dtype))

    def assign_tracks(self, tracks: Detections) -> Detections:
        """Give each track (B, T, O, ...) one kind, by its mean traits."""
        kind = self.assign(mean_objects(tracks)).kind
        return replace(tracks, kind=kind.unsqueeze(1).expand_as(tracks.present))


def clustered_traits(tracks: Detections) -> Tensor:
    """Give the mean traits (K, F) of each kind. The common ones come first, and among them red comes before blue."""
    objects = mean_objects(tracks)
    traits = objects.traits[objects.present[..., 0] > 0]
    sample = traits[:: max(len(traits) // SAMPLE, 1)]
    kinds = [sample[members] for members in _groups(sample, CLUSTERED_KINDS, ALIKE)]
    common = [kind for kind in kinds[:MOST_COMMON] if len(kind) >= RARE * len(sample)]
    finer = [part for kind in common for part in _by_size(kind, max(RARE * len(sample), FEWEST_OF_A_SIZE))]
    means = [kind.mean(0) for kind in (finer if len(finer) <= MOST_COMMON else common)]
    means.sort(key=lambda mean: (*(-(4 * mean[1:]).round()).tolist(), float(mean[0])))
    means += [kind.mean(0) for kind in kinds[len(common) :]]
    return torch.stack(means[:CLUSTERED_KINDS]) if means else traits


def _groups(traits: Tensor, most: int, within: float) -> list[Tensor]:
    """Cluster rows (N, F) greedily, as Taylor and Butina do: the one with the most neighbours takes them, in turn."""
    left = torch.arange(len(traits), device=traits.device)
    found: list[Tensor] = []
    while len(left) and len(found) < most:
        alike = torch.cdist(traits[left], traits[left]) < within
        members = alike[alike.sum(1).argmax()]
        found.append(left[members])
        left = left[~members]
    return found


def _by_size(alike: Tensor, fewest: float) -> list[Tensor]:
    """Split alike objects (N, F) by their size, if they come in a few that differ by far more than each scatters."""
    sizes = [alike[members] for members in _groups(alike[:, :1], MOST_COMMON, SAME_SIZE) if len(members) >= fewest]
    if len(sizes) < 2 or sum(map(len, sizes)) <= (1 - RARE) * len(alike):
        return [alike]
    means = torch.stack([size[:, 0].mean() for size in sizes])
    scatter = max(float(size[:, 0].std()) for size in sizes)
    return sizes if means.sort().values.diff().min() > DISTINCT * scatter else [alike]


def described(prototype: Objects, mass: float, observation: Observation, spec: VideoSpec) -> Kind:
    """Draw one object (1, 1, ...) alone in the middle of a black frame, and measure it."""
    from contourpy import contour_generator

    black = Backdrop(spec.height, spec.width, spec.channels).to(prototype.size.device)
    drawn = observation.render(prototype, black)
    opacity = observation.masks(drawn, prototype, black)[0, 0].cpu()
    x, y = pixel_centres(spec, opacity)
    lines: Any = contour_generator(x, y, opacity).lines(float(opacity.max()) / 2)
    outline = torch.tensor(max(lines, key=len, default=[]), dtype=torch.float32).view(-1, 2)
    share, places = (opacity / opacity.sum()).unsqueeze(-1), torch.stack(torch.meshgrid(x, y, indexing="xy"), dim=-1)
    inertia = mass * (share * (places - (share * places).sum((0, 1))).square()).sum()
    shown = opacity > CLEAR
    template = torch.cat([drawn[0].cpu(), opacity.unsqueeze(0)]).movedim(0, -1)[shown.any(1)][:, shown.any(0)]
    return Kind(float(prototype.half_extent.mean()), template, outline, mass, float(inertia))
