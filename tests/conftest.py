import os
import tempfile

# Set before torch and wandb are imported. Processes that the tests start inherit all of it.
os.environ |= {
    "OMP_NUM_THREADS": "1",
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

import pytest  # noqa: E402
import torch  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

import stove_pl  # noqa: E402
from support import QUIET, REPORT  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _seeded_in_an_empty_folder(tmp_path, monkeypatch):
    torch.manual_seed(0)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def smoke_run(tmp_path_factory):
    """A finished run, which tests must leave as it is."""
    return stove_pl.train("billiards", "smoke", QUIET, REPORT, out=tmp_path_factory.mktemp("smoke") / "run")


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
