"""An observation model with a template, in colour and opacity, for each kind of object."""

import torch
from torch import Tensor
from torch.nn import functional as F

from stove_pl.errors import BadValue
from stove_pl.perception.background import Backdrop
from stove_pl.perception.compositing import shares
from stove_pl.perception.geometry import windows
from stove_pl.perception.protocols import Observation
from stove_pl.state import Objects, VideoSpec


class TemplateRenderer(Observation):
    """Each object is its kind's template, turned by its angle. Those are averaged from the video, and not trained."""

    templates: Tensor  # (K, C + 1, S, S) in [0, 1], with the opacity last and the object's centre in the middle

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.spec = spec
        self.register_buffer("templates", torch.zeros(spec.kinds, spec.channels + 1, spec.template, spec.template))

    def traits(self) -> Tensor:
        """Give each kind's traits (K, F): the log radius of a disc with its area, and its mean colour."""
        area = self.templates[:, -1:].sum((2, 3))
        colour = (self.templates[:, :-1] * self.templates[:, -1:]).sum((2, 3)) / area
        return torch.cat([(self.spec.pixel * (area / torch.pi).sqrt()).log(), colour], dim=1)

    def render(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        index, paint, opacity = self._windows(objects)
        frames = backdrop.image.flatten(1).repeat(len(index), 1, 1)
        sequence = torch.arange(len(index), device=index.device)
        assert objects.depth is not None
        for own in objects.depth[..., 0].argsort(dim=1, stable=True).unbind(1):  # back to front
            at = index[sequence, own].expand(-1, self.spec.channels, -1)
            frames = frames.scatter(2, at, paint[sequence, own] + (1 - opacity[sequence, own]) * frames.gather(2, at))
        return frames.unflatten(2, (self.spec.height, self.spec.width))

    def masks(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        index, _, opacity = self._windows(objects)
        whole = opacity.new_zeros(*index.shape[:2], frames[0, 0].numel()).scatter(2, index[:, :, 0], opacity[:, :, 0])
        return shares(whole.unflatten(2, frames.shape[2:]), objects, backdrop)

    def _windows(self, objects: Objects) -> tuple[Tensor, Tensor, Tensor]:
        """Give the pixels (N, O, 1, P) around each object, its premultiplied colour there, and its opacity."""
        if objects.angle is None:
            raise BadValue("this model draws objects by their kind and angle; edit a state that `infer` gave")
        spec, half_side = self.spec, self.spec.pixel * self.spec.template / 2
        index, x, y = windows(objects.position, spec, spec.template)
        x, y = x.unsqueeze(-2) / half_side, y.unsqueeze(-1) / half_side
        cosine, sine = objects.angle.cos().unsqueeze(-1), objects.angle.sin().unsqueeze(-1)
        upright = torch.stack([cosine * x + sine * y, cosine * y - sine * x], dim=-1)
        painted = torch.cat([self.templates[:, :-1] * self.templates[:, -1:], self.templates[:, -1:]], dim=1)
        kinds = objects.kind.flatten().round().long().clamp(0, spec.kinds - 1)
        drawn = F.grid_sample(painted[kinds].to(upright), upright.flatten(0, 1), align_corners=False)
        drawn = drawn.flatten(2).unflatten(0, objects.present.shape[:2]) * objects.present.unsqueeze(-1)
        return index.flatten(2).unsqueeze(2), drawn[:, :, :-1], drawn[:, :, -1:]
