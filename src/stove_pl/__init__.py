"""STOVE in PyTorch Lightning: learn the physics of interacting objects from video, without labels."""

import lazy_loader

# The names in __init__.pyi are imported on first use, so that `stove --help` does not wait for torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
