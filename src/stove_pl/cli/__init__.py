"""The `stove` command. It parses arguments and reports errors; the work is done in the other packages."""

import logging
import os
import signal
import sys
from collections.abc import Sequence

from stove_pl.errors import Stopped, StoveError


def main(arguments: Sequence[str] | None = None) -> int:
    from stove_pl.cli.commands import run

    log, handler = logging.getLogger("stove_pl"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        run(list(sys.argv[1:] if arguments is None else arguments))
    except Stopped as stop:
        if stop.requeued:
            return _report("progress is saved, and SLURM has requeued the job", 0)
        return _report(str(stop), 128 + stop.signal_number)
    except StoveError as error:
        return _report(f"error: {error}", 1)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt:
        return _report("interrupted", 128 + signal.SIGINT)
    finally:
        log.removeHandler(handler)
    return 0


def _report(message: str, status: int) -> int:
    print(f"stove: {message}", file=sys.stderr)
    return status
