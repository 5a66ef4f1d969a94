"""Running several `stove train` processes side by side, each with its output in its folder's train.log."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from stove_pl.config.trainer import HardwareConfig
from stove_pl.runtime.devices import VISIBLE, visible_gpus
from stove_pl.runtime.files import write_error
from stove_pl.runtime.signals import PARENT, STOP_SIGNALS, StopRequest
from stove_pl.runtime.tuning import SHARE, THREAD_COUNTS, cores


@dataclass(frozen=True)
class Job:
    folder: Path
    arguments: list[str]

    @property
    def log(self) -> Path:
        return self.folder / "train.log"


@dataclass(frozen=True)
class Ending:
    stopped: bool = False  # on request, with its progress saved
    error: str | None = None


def run_jobs(
    claim: Callable[[], Job | None], release: Callable[[Job, Ending], None], parallel: int, hardware: HardwareConfig
) -> None:
    """Run jobs until `claim` has none and none is running. A signal stops them all, and then raises `Stopped`."""
    running: dict[subprocess.Popen[bytes], Job] = {}
    slots: dict[Path, int] = {}
    with StopRequest() as stop:
        try:
            while not stop.signal_number:
                while len(running) < parallel and (job := claim()):
                    slots[job.folder] = min(set(range(parallel)) - {slots[other.folder] for other in running.values()})
                    running[_start(job, _share(slots[job.folder], parallel, hardware))] = job
                if not running:
                    return
                while not stop.signal_number and all(process.poll() is None for process in running):
                    time.sleep(0.1)
                for process in [process for process in running if process.poll() is not None]:
                    release(job := running.pop(process), _ending(job, process.returncode))
        finally:
            for process in running:
                process.terminate()
            for process, job in running.items():
                release(job, _ending(job, process.wait()))
        stop.check("with some runs unfinished")


def _share(slot: int, parallel: int, hardware: HardwareConfig) -> dict[str, str]:
    """Make the environment for one of `parallel` jobs, with its cores and GPUs. Indices that the user chose stay."""
    threads = max(cores() // parallel, 1)
    share = {SHARE: str(threads)}
    for name in THREAD_COUNTS:
        if (asked := os.environ.get(name, "")).isdecimal():
            share[name] = str(min(int(asked), threads))
    each = hardware.devices if isinstance(hardware.devices, int) else 1
    if parallel > 1 and not isinstance(hardware.devices, list) and len(gpus := visible_gpus()) > each:
        share[VISIBLE] = ",".join(gpus[(slot * each + index) % len(gpus)] for index in range(each))
    return share


def _start(job: Job, share: dict[str, str]) -> "subprocess.Popen[bytes]":
    # Each is a job of its own, whatever started this one.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SLURM_")}
    environment |= share | {PARENT: str(os.getpid())}
    command = [sys.executable, "-m", "stove_pl", "train", *job.arguments, f"--out={job.folder}"]
    try:
        job.folder.mkdir(parents=True, exist_ok=True)
        output = job.log.open("ab")
    except OSError as error:
        raise write_error(job.log, error) from error
    with output:
        return subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
        )


def _ending(job: Job, status: int) -> Ending:
    if status == 0 or -status in STOP_SIGNALS or status - 128 in STOP_SIGNALS:
        return Ending(stopped=status != 0)
    last_line = job.log.read_text(errors="replace").strip().rpartition("\n")[2]
    return Ending(error=last_line.removeprefix("stove: error: ") if status > 0 else signal.strsignal(-status))
