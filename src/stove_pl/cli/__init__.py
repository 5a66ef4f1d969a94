"""The `stove` command. It parses arguments and reports errors; the work is done in the other packages."""

import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from stove_pl.errors import DoubtfulTrack, Stopped, StoveError, Unexplained, first_line

OUT_OF_MEMORY = ("can't allocate memory", "out of memory", "bad_alloc")  # torch's words for it


def main(arguments: Sequence[str] | None = None) -> int:
    if os.name == "nt":
        return _report("error: Windows is not supported; use Linux, macOS or WSL 2", 1)

    # Their threads gain nothing on frames and matrices this small, and spin on cores that have other work.
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from stove_pl.cli.commands import run
    from stove_pl.runtime.signals import StopRequest, die_by, end_with_parent, sweep_trial

    arguments = list(sys.argv[1:] if arguments is None else arguments)
    is_trial = sweep_trial() and arguments[:1] == ["train"]
    try:
        # A W&B trial must live until it can tell the service that it was preempted.
        with _messages(), StopRequest() as stop, nullcontext() if is_trial else stop.at_once("before the end"):
            end_with_parent()
            run(arguments)
    except Stopped as stopped:
        message = "progress is saved, and SLURM has requeued the job" if stopped.requeued else str(stopped)
        status = _report(message, 0 if stopped.requeued else 128 + stopped.signal_number)
        if is_trial:  # an agent counts any status above 0 as a failure, and W&B does not requeue after a 0
            die_by(stopped.signal_number)
        return status
    except StoveError as error:
        return _report(f"error: {error}", 1)
    except ValueError as error:
        from stove_envs import EnvironmentFailure  # only now, since help and usage errors need no scenes

        if not isinstance(error, EnvironmentFailure):
            raise
        return _report(f"error: {error}", 1)
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not any(words in str(error) for words in OUT_OF_MEMORY):
            raise
        return _report(
            f"error: out of memory ({first_line(error)}); lower the batch size, the resolution or the count", 1
        )
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt:
        return _report("interrupted", 128 + signal.SIGINT)
    return 0


@contextmanager
def _messages() -> Iterator[None]:
    """Send our log and our warnings to the standard error, as plain lines."""
    log = logging.getLogger("stove_pl")
    handler = logging.StreamHandler()
    show = warnings.showwarning

    def show_plainly(message: Warning | str, category: type[Warning], *place: Any, **options: Any) -> None:
        if issubclass(category, Unexplained | DoubtfulTrack):
            log.warning("Warning: %s", message)
        else:
            show(message, category, *place, **options)

    log.setLevel(logging.INFO)
    log.addHandler(handler)
    warnings.showwarning = show_plainly
    try:
        yield
    finally:
        warnings.showwarning = show
        log.removeHandler(handler)


def _report(message: str, status: int) -> int:
    print(f"stove: {message}", file=sys.stderr)
    return status
