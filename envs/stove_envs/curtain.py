"""Billiards behind a still curtain."""

from dataclasses import dataclass, replace

import numpy as np

from stove_envs.billiards import Billiards
from stove_envs.drawing import draw_layers
from stove_envs.scene import Episodes

SHADE = 100  # of the curtain, between the black table and the white balls
HALF = np.log(2) ** (1 / 8)  # in radii: where a drawn ball has faded to half


@dataclass(frozen=True, kw_only=True)
class Curtain(Billiards):
    """In this scene, billiard balls that look alike pass behind a grey band, `width` wide, in the middle."""

    radius: float = 1.0
    resolution: int = 48
    width: float = 3.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.width < self.arena:
            raise ValueError(f"width must be above 0 and below the arena's of {self.arena}, not {self.width}")

    @property
    def covered(self) -> np.ndarray:
        """Tell which columns (W) of a frame the curtain occludes."""
        return np.abs((np.arange(self.resolution) + 0.5) / self.resolution - 0.5) < self.width / self.arena / 2

    def draw(self, position: np.ndarray) -> np.ndarray:
        """Draw positions (..., O, 2) into uint8 frames (..., H, W), behind the curtain."""
        return np.where(self.covered, np.uint8(SHADE), super().draw(position))

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Simulate and draw `count` videos of `length` frames, with masks and each ball's visible share."""
        played = super().episodes(count, length, rng)
        pixels = self.resolution / self.arena
        assert played.positions is not None
        centres = (played.positions + 1.0) * self.resolution / 2
        present = np.ones(played.positions.shape[:3], bool)
        white = np.ones((count, self.objects, 3))
        _, whole, _ = draw_layers(centres.astype(float), present, HALF * self.radius * pixels, white, self.resolution)
        masks = whole * ~self.covered
        shown, areas = (np.stack([(m == o + 1).sum((2, 3)) for o in range(self.objects)], -1) for m in (masks, whole))
        return replace(played, present=present, visible=shown / areas.clip(min=1), masks=masks)
