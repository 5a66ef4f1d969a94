"""STOVE in PyTorch Lightning: learn the physics of interacting objects from video, without labels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stove_pl.control.agent import Agent
    from stove_pl.control.planners import register_planner
    from stove_pl.data.scenes import register_scene
    from stove_pl.errors import StoveError
    from stove_pl.models.catalogue import register_detector, register_dynamics, register_tracker
    from stove_pl.modules.catalogue import register_stage
    from stove_pl.modules.stages.calibration import calibrate
    from stove_pl.modules.stages.conclusions import conclude
    from stove_pl.physics.terms.library import register_term
    from stove_pl.physics.terms.term import Parameter
    from stove_pl.studies.evaluate import evaluate
    from stove_pl.studies.explain import explain
    from stove_pl.training.build import build_model
    from stove_pl.training.checkpoint import load, save
    from stove_pl.training.configure import configure
    from stove_pl.training.train import Run, train

__all__ = [
    "Agent",
    "Parameter",
    "Run",
    "StoveError",
    "build_model",
    "calibrate",
    "conclude",
    "configure",
    "evaluate",
    "explain",
    "load",
    "register_detector",
    "register_dynamics",
    "register_planner",
    "register_scene",
    "register_stage",
    "register_term",
    "register_tracker",
    "save",
    "train",
]

# Imported on first use, so that `stove --help` does not wait for torch.
_HOMES = {
    "control.agent": ("Agent",),
    "control.planners": ("register_planner",),
    "data.scenes": ("register_scene",),
    "errors": ("StoveError",),
    "models.catalogue": ("register_detector", "register_dynamics", "register_tracker"),
    "physics.terms.library": ("register_term",),
    "modules.stages.calibration": ("calibrate",),
    "modules.catalogue": ("register_stage",),
    "physics.terms.term": ("Parameter",),
    "studies.evaluate": ("evaluate",),
    "studies.explain": ("explain",),
    "training.build": ("build_model",),
    "training.checkpoint": ("load", "save"),
    "modules.stages.conclusions": ("conclude",),
    "training.configure": ("configure",),
    "training.train": ("Run", "train"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
