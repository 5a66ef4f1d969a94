"""The errors that the paper reports, beside which a run's own are shown."""

from stove_pl.config.schema import DataConfig, Part
from stove_pl.data.scenes import SCENES

# Table 1 of Kossen et al. (2020): pixels, and positions in [-1, 1].
# The table prints 0.050 for no-latent's billiards positions, which cannot be right.
_TABLE: dict[str, dict[str, tuple[float | None, float | None]]] = {
    "paper": {"billiards": (0.240, 0.418), "gravity": (0.040, 0.142)},
    "vrnn": {"billiards": (0.526, None), "gravity": (0.055, None)},
    "sqair": {"billiards": (0.591, 0.804), "gravity": (0.070, 0.194)},
    "ddpae": {"billiards": (0.405, 0.482), "gravity": (0.120, 0.298)},
    "linear": {"billiards": (0.844, 1.348), "gravity": (0.196, 0.493)},
    "supervised": {"billiards": (None, 0.232), "gravity": (None, 0.013)},
    "double-dynamics": {"billiards": (0.262, 0.458), "gravity": (0.042, 0.154)},
    "no-velocity": {"billiards": (0.272, 0.460), "gravity": (0.053, 0.174)},
    "no-latent": {"billiards": (0.338, None), "gravity": (0.089, 0.235)},
}


def published(recipe: str, data: DataConfig) -> dict[str, float | None] | None:
    """Give the recipe's row, if it has one and the data is one of the paper's scenes, unchanged."""
    if data.path or data.scene is None or (row := _TABLE.get(recipe, {}).get(data.scene.name)) is None:
        return None
    unchanged = SCENES.complete(data.scene) == SCENES.complete(Part(name=data.scene.name))
    return dict(zip(("pixel_error", "position_error"), row, strict=True)) if unchanged else None
