"""STOVE in PyTorch Lightning: learn the physics of interacting objects from video, without labels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stove_pl.checkpoint import load, save
    from stove_pl.data.scenes import register_scene
    from stove_pl.errors import StoveError
    from stove_pl.models.catalogue import register_detector, register_dynamics
    from stove_pl.planning.agent import Agent
    from stove_pl.workflows.build import build_model
    from stove_pl.workflows.calibration import calibrate
    from stove_pl.workflows.configure import configure
    from stove_pl.workflows.evaluate import evaluate
    from stove_pl.workflows.train import Run, train

__all__ = [
    "Agent",
    "Run",
    "StoveError",
    "build_model",
    "calibrate",
    "configure",
    "evaluate",
    "load",
    "register_detector",
    "register_dynamics",
    "register_scene",
    "save",
    "train",
]

# Imported on first use, so that `stove --help` does not wait for torch.
_HOMES = {
    "checkpoint": ("load", "save"),
    "data.scenes": ("register_scene",),
    "errors": ("StoveError",),
    "models.catalogue": ("register_detector", "register_dynamics"),
    "planning.agent": ("Agent",),
    "workflows.build": ("build_model",),
    "workflows.calibration": ("calibrate",),
    "workflows.configure": ("configure",),
    "workflows.evaluate": ("evaluate",),
    "workflows.train": ("Run", "train"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
