"""What the trackers share whose objects are drawn by a template for each kind."""

from dataclasses import replace

from stove_pl.perception.footage.rendering import TemplateRenderer
from stove_pl.perception.protocols import Tracker
from stove_pl.state import Objects, VideoSpec


class TemplateTracker(Tracker):
    """This tracker tells kinds apart itself, and holds the templates that draw them."""

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.spec, self.drawing = spec, TemplateRenderer(spec)

    def observation(self) -> TemplateRenderer:
        return self.drawing

    def prototypes(self) -> Objects:
        objects = Objects.of_kinds(self.drawing.traits())
        return replace(objects, depth=0 * objects.kind, angle=0 * objects.kind)
