"""Which device a run gets, and why a GPU that is there cannot be used."""

import logging
import os
import subprocess
from contextlib import suppress

import torch

from stove_pl.config.trainer import HardwareConfig
from stove_pl.errors import StoveError

VISIBLE = "CUDA_VISIBLE_DEVICES"
BUILDS = "install a build of torch for this GPU and driver (docs/guides/clusters.md)"
log = logging.getLogger(__name__)


def choose_accelerator(config: HardwareConfig, devices: int) -> str:
    """Choose for so many devices on this node. Refuse what is not there, and warn if `auto` passes a GPU by."""
    accelerator = _kind(config)
    if config.accelerator not in ("cpu", "mps") and (fault := gpu_fault(config)) is not None:
        if accelerator == "cuda":
            raise StoveError(f"this machine's GPU cannot be used: {fault}; {BUILDS}")
        log.warning("WARNING: RUNNING ON THE CPU, although this machine has a GPU: %s. To use it, %s.", fault, BUILDS)
    devices = max(config.devices) + 1 if isinstance(config.devices, list) else devices
    present = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}.get(accelerator)
    if present is not None and present < devices:
        raise StoveError(
            f"{devices} {accelerator} devices are needed, but there are {present}; "
            "lower --trainer.devices or pass --trainer.accelerator=cpu"
        )
    if accelerator == "mps" and torch.__version__ < "2.13":
        raise StoveError("Apple's GPU needs torch 2.13 or newer; upgrade it, or pass --trainer.accelerator=cpu")
    if config.precision == "16-mixed" and accelerator == "cpu":
        raise StoveError("trainer.precision '16-mixed' needs a GPU; on a CPU use 'bf16-mixed' or '32'")
    return accelerator


def count_devices(config: HardwareConfig) -> int:
    """Count the devices on each node, where no launcher says so."""
    if config.devices == "auto":
        return max(torch.cuda.device_count(), 1) if _kind(config) == "cuda" else 1
    return len(config.devices) if isinstance(config.devices, list) else config.devices or 1


def sees_one_gpu(config: HardwareConfig) -> bool:
    return _kind(config) == "cuda" and torch.cuda.device_count() == 1


def visible_gpus() -> list[str]:
    """List the GPUs as `CUDA_VISIBLE_DEVICES` names them."""
    if VISIBLE in os.environ:
        return [name for name in map(str.strip, os.environ[VISIBLE].split(",")) if name not in ("", "-1")]
    return list(map(str, range(torch.cuda.device_count())))


def gpu_fault(config: HardwareConfig) -> str | None:
    """Say why torch cannot use this job's NVIDIA GPUs, or give None if it can, or if none is meant for it."""
    if torch.cuda.is_available():
        built = [int(name[3:].rstrip("af")) for name in torch.cuda.get_arch_list() if name.startswith("sm_")]
        for index in _indices(config):
            major, minor = torch.cuda.get_device_capability(index)
            if built and 10 * major + minor < min(built):
                return f"torch {torch.__version__} has no kernels for GPU {index}'s architecture, sm_{major}{minor}"
        return None
    if (VISIBLE in os.environ and not visible_gpus()) or not (torch.cuda.device_count() or _driver_lists_a_gpu()):
        return None
    if torch.version.cuda is None:
        return f"torch {torch.__version__} is built without CUDA"
    return f"torch {torch.__version__} needs a driver for CUDA {torch.version.cuda}, and cannot start this one"


def device_name(device: torch.device) -> str:
    return f"cuda ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else device.type


def _indices(config: HardwareConfig) -> list[int]:
    """Give the indices of the GPUs on this node that the job's ranks take, as far as they exist."""
    present = range(torch.cuda.device_count())
    if isinstance(config.devices, list):
        return [index for index in config.devices if index in present]
    if config.devices == "auto":
        return list(present)
    launched = os.environ.get("LOCAL_WORLD_SIZE") or os.environ.get("SLURM_NTASKS_PER_NODE", "")
    return list(present[: config.devices or (int(launched) if launched.isdecimal() else 1)])


def _driver_lists_a_gpu() -> bool:
    with suppress(OSError, subprocess.SubprocessError):
        return b"GPU" in subprocess.run(["nvidia-smi", "-L"], capture_output=True, check=True, timeout=10).stdout
    return False


def _kind(config: HardwareConfig) -> str:
    """Choose the accelerator. Apple's GPU is used only on request, since many small operations suit it badly."""
    if config.accelerator == "gpu":
        return "mps" if torch.backends.mps.is_available() else "cuda"
    if config.accelerator == "auto":
        return "cuda" if torch.cuda.is_available() and gpu_fault(config) is None else "cpu"
    return config.accelerator
