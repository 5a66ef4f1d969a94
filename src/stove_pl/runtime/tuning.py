"""Fitting the process to its machine: its cores, its threads, its memory and its start."""

import ctypes
import gc
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SHARE = "STOVE_CORES"  # set by a command that runs several jobs side by side
THREAD_COUNTS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")
# Read now, since Lightning sets the first of them when it starts other ranks.
USERS_CHOICE = any(os.environ.get(name) for name in THREAD_COUNTS)
TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # glibc's numbers for them


def cores(cgroups: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    """Count the cores: the fewest of those that the affinity mask, the control group and SLURM allow."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [int(value) for name in ("SLURM_CPUS_PER_TASK", SHARE) if (value := os.environ.get(name, "")).isdecimal()]
    return max(min([*limits, *_quotas(cgroups, membership)]), 1)


def spare_threads() -> int:
    """Count the threads for our own work outside Python's lock: the cores, or as many as the environment says."""
    asked = [int(value) for name in THREAD_COUNTS if (value := os.environ.get(name, "")).isdecimal()]
    return max(min([cores(), *asked]), 1)


def _quotas(cgroups: Path, membership: Path) -> Iterator[int]:
    """Give the quotas of this process's control groups and their parents in whole cores, from either version."""
    groups = {Path("/")}
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups |= {Path(path), *Path(path).parents}
    for group in (group.relative_to("/") for group in groups):
        version_2 = [cgroups / group / "cpu.max"]
        version_1 = [cgroups / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in (version_2, version_1):
            with suppress(OSError, ValueError):  # there is no such file, or its quota is "max"
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0:
                    yield quota // period


@contextmanager
def threads(most: int) -> Iterator[None]:
    """Let torch use no more than so many threads, unless the user's environment says how many.

    Its threads spin until all have finished an operation. Small ones gain nothing from that, and beside other work
    each waits for a thread that is not running.
    """
    import torch

    before = torch.get_num_threads()
    try:
        if not USERS_CHOICE:
            torch.set_num_threads(max(min(most, before), 1))
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Pause the garbage collector, which would search the lasting objects of torch and Lightning again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if enabled:
            gc.enable()


def keep_freed_memory() -> None:
    """Keep glibc from handing large tensors back to the system, after which each step pays for their pages again."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(MMAP_THRESHOLD, 32 << 20)
        mallopt(TRIM_THRESHOLD, 1 << 30)


@contextmanager
def tuned_for_training() -> Iterator[None]:
    """Keep freed memory, and flush to zero the slow denormal numbers that the SPNs produce in bulk."""
    import torch

    keep_freed_memory()
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
