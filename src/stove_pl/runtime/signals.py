"""Requests to stop, noted when they arrive and acted on when it is safe."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from stove_pl.errors import Stopped, StoveError, first_line

SLURM_WARNING = signal.SIGUSR1
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, SLURM_WARNING)
PARENT = "STOVE_PARENT_PID"  # set by a command for the jobs that it starts


class _Abandon(BaseException):
    """It is no `Exception`, which the interrupted code might take for a failure of its own."""


class StopRequest:
    """Within the context, Ctrl-C, SIGTERM and SLURM's warning only set `signal_number`. A second Ctrl-C aborts."""

    def __init__(self) -> None:
        self.signal_number = 0
        self._previous: dict[int, Any] = {}
        self._at_once = False

    def __enter__(self) -> Self:
        self._previous = self.listen()
        if isinstance(outer := getattr(self._previous.get(signal.SIGTERM), "__self__", None), StopRequest):
            self.signal_number = self.signal_number or outer.signal_number
        return self

    def listen(self) -> dict[int, Any]:
        """Take the signals, also back from a library that has set handlers of its own. Give the ones replaced."""
        if threading.current_thread() is not threading.main_thread():
            return {}
        return {number: signal.signal(number, self._note) for number in STOP_SIGNALS}

    @contextmanager
    def at_once(self, when: str) -> Iterator[None]:
        """Let a signal end work on the spot that has no progress to save, and that no other rank takes part in."""
        try:
            self._at_once = True
            if self.signal_number:
                raise _Abandon
            yield
        except _Abandon:
            raise Stopped(self.signal_number, when) from None
        finally:
            self._at_once = False

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def check(self, when: str) -> None:
        """Stop now if that was asked for. For work of one process whose progress is saved already."""
        if self.signal_number:
            stopped = Stopped(self.signal_number, when)
            stopped.requeued = requeue(self.signal_number)
            raise stopped

    def _note(self, number: int, frame: object) -> None:
        if number == self.signal_number == signal.SIGINT:
            raise KeyboardInterrupt
        self.signal_number = self.signal_number or number
        if self._at_once:
            self._at_once = False
            raise _Abandon


def when_orphaned(parent: int, action: Callable[[], object]) -> None:
    """Call `action` once the process `parent` has died. Nothing else tells a child whose parent was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        action()

    threading.Thread(target=watch, daemon=True).start()


def end_with_parent() -> None:
    """Let a job of a sweep or the like save and stop if the command that started it is killed."""
    if parent := os.environ.pop(PARENT, None):
        when_orphaned(int(parent), lambda: os.kill(os.getpid(), signal.SIGTERM))


def die_by(signal_number: int) -> None:
    sys.stdout.flush()
    signal.signal(signal_number, signal.SIG_DFL)
    signal.raise_signal(signal_number)


def sweep_trial() -> str | None:
    """Give the run id that a W&B sweep agent gave this process, if one started it."""
    return os.environ.get("WANDB_RUN_ID") if os.environ.get("WANDB_SWEEP_ID") else None


def requeue(signal_number: int, ask: bool = True) -> bool:
    """Put the job back in the queue, if this was SLURM's warning that time is running out. One rank must `ask`."""
    job = os.environ.get("SLURM_JOB_ID")
    if signal_number != SLURM_WARNING or job is None:
        return False
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        if ask:
            subprocess.run(["scontrol", "requeue", job], check=True, timeout=60)
    except (OSError, subprocess.SubprocessError) as error:
        raise StoveError(f"progress is saved, but requeueing failed ({first_line(error)}); submit again") from None
    return True
