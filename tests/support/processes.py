"""Running the command line in real processes."""

import gc
import multiprocessing.connection
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from stove_pl.cli import main

BIN = Path(sys.executable).parent
PROBES = f"--imports={Path(__file__).with_name('probes.py')}"
SILENT = ["--logging.wandb=false", "--logging.progress=false", "--logging.report=false"]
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


class Forked:
    """Like `start`'s process, but forked from one that has done the slow imports, which saves most of a short run."""

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        [
            "stove_pl.control.loop",
            "stove_pl.studies.evaluate",
            "jsonargparse",
            "stove_pl.report.page",
            "wandb",
            "pytest",
        ]
    )

    def __init__(self, *arguments, log=None, **environment):
        """With a `log`, all output is added to that file."""
        self.args = [str(BIN / "stove"), *map(str, arguments)]
        self.readers, writers = zip(*(self.context.Pipe(duplex=False) for _ in range(2)), strict=True)
        environment = os.environ | {name: str(value) for name, value in environment.items()}
        self.process = self.context.Process(target=_run, args=[self.args, environment, log, *writers])
        self.process.start()
        self.pid, self.terminate = self.process.pid, self.process.terminate
        for writer in writers:
            writer.close()

    def poll(self):
        return self.process.exitcode

    returncode = property(poll)

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self):
        self.communicate()
        return self.returncode

    def communicate(self, timeout=PATIENCE):
        output, unfinished = dict.fromkeys(self.readers, b""), list(self.readers)
        while unfinished:
            ready = multiprocessing.connection.wait(unfinished, timeout)
            assert ready, "it hangs"
            for reader in ready:
                output[reader] += (chunk := os.read(reader.fileno(), 2**16))
                if not chunk:
                    unfinished.remove(reader)
        self.process.join(timeout)
        return [text.decode() for text in output.values()]


def _run(arguments, environment, log, output, errors):
    gc.freeze()
    os.setsid()
    os.environ.clear()
    os.environ |= environment
    if log is not None:
        output = errors = log.open("ab")
    for target, stream in ((output, sys.stdout), (errors, sys.stderr)):
        os.dup2(target.fileno(), stream.fileno())
    sys.argv, sys.modules["__main__"].__spec__ = arguments, None  # from which Lightning starts further ranks
    sys.exit(main())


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
    return finish(Forked(*arguments, **environment), status)


def on_ranks(ranks, *arguments, status=0, **environment):
    """As `stove`, with all ranks forked as by an outside launcher. One that Lightning starts does all its imports."""
    environment |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port()}
    arguments = *arguments, f"--trainer.devices={ranks}"
    processes = [Forked(*arguments, LOCAL_RANK=rank, **environment) for rank in range(ranks)]
    with ThreadPoolExecutor() as pool:
        first, *_ = pool.map(lambda process: finish(process, status), processes)
    return first


def fork_job(job, share):
    job.folder.mkdir(parents=True, exist_ok=True)
    return Forked("train", *job.arguments, f"--out={job.folder}", log=job.log, **share)


def kill(process):
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition, process=None):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process is None or process.poll() is None, process.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.002)


def free_port():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        return server.getsockname()[1]
