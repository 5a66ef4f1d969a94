"""An observation model with a picture, in colour and opacity, for each kind of object."""

import torch
from torch import Tensor
from torch.nn import functional as F

from stove_pl.errors import BadValue
from stove_pl.perception.background import Backdrop
from stove_pl.perception.compositing import pixel_log_likelihood, shares
from stove_pl.perception.geometry import pixel_centres
from stove_pl.perception.protocols import Observation
from stove_pl.state import Objects, VideoSpec


class Templates(Observation):
    """Each object is its kind's template, turned by its angle. Those are averaged from the video, and not trained."""

    templates: Tensor  # (K, C + 1, S, S) in [0, 1], with the opacity last and the object's centre in the middle

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.spec = spec
        self.register_buffer("templates", torch.zeros(spec.kinds, spec.channels + 1, spec.template, spec.template))

    def traits(self) -> Tensor:
        """Each kind's traits (K, F): the log radius of a disc with its area, and its mean colour."""
        area = self.templates[:, -1:].sum((2, 3))
        colour = (self.templates[:, :-1] * self.templates[:, -1:]).sum((2, 3)) / area
        return torch.cat([(self.spec.pixel * (area / torch.pi).sqrt()).log(), colour], dim=1)

    def render(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        index, paint, opacity = self._windows(objects)
        frames = backdrop.image.flatten(1).repeat(len(index), 1, 1)
        sequence = torch.arange(len(index), device=index.device)
        for own in self._back_to_front(objects):
            at = index[sequence, own].expand(-1, self.spec.channels, -1)
            frames = frames.scatter(2, at, paint[sequence, own] + (1 - opacity[sequence, own]) * frames.gather(2, at))
        return frames.unflatten(2, (self.spec.height, self.spec.width))

    def log_likelihood(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        return pixel_log_likelihood(frames, self.render(objects, backdrop))

    def masks(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        index, _, opacity = self._windows(objects)
        whole = opacity.new_zeros(*index.shape[:2], frames[0, 0].numel()).scatter(2, index[:, :, 0], opacity[:, :, 0])
        return shares(whole.unflatten(2, frames.shape[2:]), objects, backdrop)

    def _back_to_front(self, objects: Objects) -> tuple[Tensor, ...]:
        assert objects.depth is not None
        return objects.depth[..., 0].argsort(dim=1, stable=True).unbind(1)

    def _windows(self, objects: Objects) -> tuple[Tensor, Tensor, Tensor]:
        """The pixels (N, O, 1, P) around each object, with its colour times its opacity, and its opacity there."""
        if objects.angle is None:
            raise BadValue("this model draws objects by their kind and angle; edit a state that `infer` gave")
        spec, pixels, offsets = self.spec, [], []
        for axis, centres in enumerate(pixel_centres(spec, objects.position)):
            span = min(spec.template, len(centres))
            centre = objects.position[..., axis, None]
            first = (centre.detach().nan_to_num() / spec.pixel + (len(centres) - span) / 2).round()
            pixels.append(first.clamp(0, len(centres) - span).long() + torch.arange(span, device=first.device))
            offsets.append((centres[pixels[-1]] - centre) / (spec.pixel * spec.template / 2))
        x, y = offsets[0].unsqueeze(-2), offsets[1].unsqueeze(-1)
        cosine, sine = objects.angle.cos().unsqueeze(-1), objects.angle.sin().unsqueeze(-1)
        upright = torch.stack([cosine * x + sine * y, cosine * y - sine * x], dim=-1)
        painted = torch.cat([self.templates[:, :-1] * self.templates[:, -1:], self.templates[:, -1:]], dim=1)
        kinds = objects.kind.flatten().round().long().clamp(0, spec.kinds - 1)
        drawn = F.grid_sample(painted[kinds].to(upright), upright.flatten(0, 1), align_corners=False)
        drawn = drawn.flatten(2).unflatten(0, objects.present.shape[:2]) * objects.present.unsqueeze(-1)
        index = (pixels[1].unsqueeze(-1) * spec.width + pixels[0].unsqueeze(-2)).flatten(2).unsqueeze(2)
        return index, drawn[:, :, :-1], drawn[:, :, -1:]
