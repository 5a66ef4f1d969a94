import gc
import os
import sys
import tempfile

import pytest
from hypothesis import HealthCheck, settings

import stove_pl

# Set before torch and wandb are imported. Processes that the tests start inherit all of it.
os.environ |= {
    "OMP_NUM_THREADS": "1",
    "OMP_WAIT_POLICY": "PASSIVE",  # a test of several threads would otherwise spin while the other workers run
    "STOVE_CORES": "1",  # so no command takes another worker's core for a spare one, and compiles kernels on it
    "CUDA_VISIBLE_DEVICES": "",
    "WANDB_MODE": "offline",
    "WANDB_ERROR_REPORTING": "false",
    "GLOO_SOCKET_IFNAME": "lo0" if os.uname().sysname == "Darwin" else "lo",
    "SDL_VIDEODRIVER": "dummy",
}
for name in [name for name in os.environ if name.startswith("SLURM_")]:
    del os.environ[name]
_scratch = tempfile.TemporaryDirectory(prefix="stove-tests-")
for name in ("STOVE_CACHE", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
    os.environ[name] = f"{_scratch.name}/{name.lower()}"

# Containers often forbid bytecode, and each new process would then compile the whole package.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(100_000)  # by default, searching the lasting objects of torch and Numba takes a tenth of the time

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _seeded_in_an_empty_folder(tmp_path, monkeypatch):
    import torch  # only here, since xdist reads this file before it starts its workers

    torch.manual_seed(0)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def smoke_run(tmp_path_factory):
    """A finished run, which tests must leave as it is."""
    from support import QUIET, REPORT

    return stove_pl.train("billiards", "smoke", QUIET, REPORT, out=tmp_path_factory.mktemp("smoke") / "run")


@pytest.fixture
def forked_jobs(monkeypatch):
    """The jobs of a sweep or the like that runs in this process skip their imports."""
    from support.processes import fork_job

    monkeypatch.setattr("stove_pl.runtime.jobs._start", fork_job)


@pytest.fixture
def own_terms():
    """Terms that a test registers are gone after it."""
    from stove_pl.physics.terms.library import TERMS

    known = dict(TERMS)
    yield
    TERMS.clear()
    TERMS.update(known)


@pytest.fixture
def refusal(capsys):
    """Run a command that must fail with one line, and give that line."""
    from stove_pl.cli import main

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        output, errors = capsys.readouterr()
        assert (status, output) == (1, "")
        (line,) = [line for line in errors.splitlines() if line.startswith("stove: ")]
        assert errors.endswith(line + "\n")
        return line

    return run
