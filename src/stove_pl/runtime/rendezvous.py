"""The wait for a job's other ranks to start. It lasts minutes, says for whom, and can be interrupted."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from lightning_fabric.plugins.environments import ClusterEnvironment

from stove_pl.errors import StoveError

LIMIT, USUAL_LIMIT = "STOVE_RENDEZVOUS_SECONDS", 600
QUIET_SECONDS = 30  # ranks that all start take less
log = logging.getLogger(__name__)


@contextmanager
def rendezvous(environment: ClusterEnvironment, ranks: int) -> Iterator[None]:
    """Torch waits within, for as long as any later collective may, and runs no handler of a signal meanwhile."""
    if not (asked := os.environ.get(LIMIT, str(USUAL_LIMIT))).isdecimal():
        raise StoveError(f"{LIMIT} is '{asked}'; give a whole number of seconds")
    joined, limit = threading.Event(), min(int(asked), threading.TIMEOUT_MAX)

    def watch() -> None:
        if joined.wait(quiet := min(QUIET_SECONDS, limit / 2)):
            return
        rank = environment.global_rank()
        log.warning("Rank %d is waiting for %s.", rank, _awaited(environment, ranks))
        if joined.wait(limit - quiet):
            return
        print(
            f"stove: error: rank {rank} waited {limit} seconds for {_awaited(environment, ranks)}; "
            f"check that all {ranks} ranks were started and can reach that address, or raise {LIMIT}",
            file=sys.stderr,
            flush=True,
        )
        os._exit(1)

    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.signal(number, signal.SIG_DFL) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
    threading.Thread(target=watch, daemon=True).start()
    sys.stdout.flush()
    output = os.dup(1)
    os.dup2(2, 1)  # some releases of Gloo greet on the standard output, which may be for JSON
    try:
        yield
    finally:
        os.dup2(output, 1)
        os.close(output)
        joined.set()
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _awaited(environment: ClusterEnvironment, ranks: int) -> str:
    others = "rank 1" if ranks == 2 else f"all of the ranks 1 to {ranks - 1}"
    whom = others if environment.global_rank() == 0 else "rank 0" + " and the others" * (ranks > 2)
    return f"{whom} to join at {environment.main_address}:{environment.main_port}"
