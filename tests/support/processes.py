"""Running the command line in real processes."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

BIN = Path(sys.executable).parent
PROBES = f"--imports={Path(__file__).with_name('probes.py')}"
SILENT = ["--logging.wandb=false", "--logging.progress=false"]
PATIENCE = 240  # seconds, after which a process counts as hung


def start(*arguments, program="stove", **environment):
    return subprocess.Popen(
        [BIN / program, *map(str, arguments)],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, status=0):
    """Wait until the process and all that share its output have ended. `status=None` accepts any failure."""
    try:
        output, errors = process.communicate(timeout=PATIENCE)
    finally:
        kill(process)
    assert process.returncode != 0 if status is None else process.returncode == status, errors
    assert "Traceback" not in errors, errors
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def stove(*arguments, status=0, **environment):
    return finish(start(*arguments, **environment), status)


def kill(process):
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition, process):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.poll() is None, process.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.002)


def free_port():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        return server.getsockname()[1]
