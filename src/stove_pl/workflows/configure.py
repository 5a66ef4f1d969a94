"""From presets and flags to a checked config."""

from pathlib import Path
from typing import Any

from stove_pl.baselines.catalogue import BASELINES, trains_itself
from stove_pl.config.presets import Preset, read_layers, stack
from stove_pl.config.registry import import_modules
from stove_pl.config.schema import Config
from stove_pl.config.validation import validate
from stove_pl.data.scenes import SCENES
from stove_pl.errors import StoveError
from stove_pl.models.catalogue import DETECTORS, DYNAMICS

DEFAULT_PARTS = {"model.detector": "glimpse", "model.dynamics": "pair"}


def configure(*presets: Preset, **settings: Any) -> Config:
    """Stack presets, YAML files and mappings from left to right, then `settings`. Keys are nested or dotted."""
    config = validate(Config, stack([DEFAULT_PARTS, *read_layers(presets), settings]))
    import_modules(config.imports)
    _check_stages(config)
    data = config.data
    if data.scene is not None:
        SCENES.build(data.scene)
        data = data.model_copy(update={"scene": SCENES.complete(data.scene)})
    paths = {
        name: path and _absolute(path) for name, path in {"path": data.path, "background": data.background}.items()
    }
    data = data.model_copy(update={**paths, "extra": tuple(map(_absolute, data.extra))})
    parts = {
        "baseline": config.model.baseline and BASELINES.complete(config.model.baseline),
        "detector": DETECTORS.complete(config.model.detector),
        "dynamics": DYNAMICS.complete(config.model.dynamics),
    }
    return config.model_copy(update={"data": data, "model": config.model.model_copy(update=parts)})


def _absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())


def _check_stages(config: Config) -> None:
    """Refuse stages that do not suit the parts, or that would leave one of them untrained."""
    stages, sprite = config.stages, config.model.observation == "sprite"
    if len(set(stages)) < len(stages):
        raise StoveError(f"stages lists a stage twice ({','.join(stages)}); raise its steps instead")
    if config.data.path is None:
        for name in stages:
            if (window := config.stage(name).window) > config.data.length:
                raise StoveError(f"the stage '{name}' needs {window} frames; raise data.length ({config.data.length})")
    if not stages and config.init is None:
        raise StoveError("stages is empty; list some, or pass --init MODEL to use a stored model as it is")
    if trains_itself(config.model):
        if set(stages) - {"baseline"}:
            raise StoveError(
                f"this baseline has no stages {','.join(stages)}; put its overlay last, or --stages=baseline"
            )
        return
    if "baseline" in stages:
        raise StoveError(
            "the stage 'baseline' trains a baseline; add an overlay such as 'vrnn', or leave the stage out"
        )
    if "sharpen" in stages and not sprite:
        raise StoveError("the stage 'sharpen' trains a sprite; set --model.observation=sprite or leave the stage out")
    if "reward" in stages and "dynamics" in stages[stages.index("reward") :]:
        raise StoveError("the stage 'reward' learns from the finished dynamics; list it after 'dynamics'")
    if config.init is not None:
        return
    if stages[0] in ("dynamics", "reward"):
        raise StoveError(f"the stage '{stages[0]}' needs a trained detector; run 'sharpen' first, or pass --init MODEL")
    if sprite and not {"sharpen", "joint"} & set(stages):
        raise StoveError("no stage trains the sprite; add 'sharpen' or 'joint', or set --model.observation=supair")
    if not {"dynamics", "joint"} & set(stages):
        raise StoveError("no stage trains the dynamics; add 'dynamics' or 'joint' to the stages")
