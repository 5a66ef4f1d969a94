"""Requests to stop, noted when they arrive and acted on when it is safe."""

import os
import signal
import subprocess
import threading
from typing import Any, Self

from stove_pl.errors import Stopped, StoveError, first_line

SLURM_WARNING = getattr(signal, "SIGUSR1", None)  # Windows has none
STOP_SIGNALS = tuple(filter(None, (signal.SIGINT, signal.SIGTERM, SLURM_WARNING)))


class StopRequest:
    """Within the context, Ctrl-C, SIGTERM and SLURM's warning only set `signal_number`. A second Ctrl-C aborts."""

    def __init__(self) -> None:
        self.signal_number = 0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in STOP_SIGNALS}
        return self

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


def requeue(signal_number: int, ask: bool = True) -> bool:
    """If this was SLURM's warning that time is running out, the job goes back in the queue. One rank must `ask`."""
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
