import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import stove_pl
from stove_pl.data.cache import Spool, cached
from support import ROOT

CALLEE = """
from pathlib import Path
from stove_envs.compiling import cached_kernel

@cached_kernel(Path(__file__).parent)
def inner():
    return {}
"""
CALLER = """
from pathlib import Path
from stove_envs.compiling import cached_kernel
from callee import inner

@cached_kernel(Path(__file__).parent)
def outer():
    return inner()

print(outer(), sum(outer.stats.cache_hits.values()))
"""


@pytest.fixture
def kernels():
    Path("kernels").mkdir()
    Path("kernels/callee.py").write_text(CALLEE.format(1))
    Path("kernels/caller.py").write_text(CALLER)
    Path("a-file").touch()  # nothing can be made beneath it, even by root


def called(**environment):
    """The kernel's result, and whether it came from the cache."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | environment
    return subprocess.check_output([sys.executable, "-B", "kernels/caller.py"], env=environment, text=True).split()


def test_an_edit_of_a_callee_in_another_file_is_compiled(kernels):
    assert [called(), called()] == [["1", "0"], ["1", "1"]]
    Path("kernels/callee.py").write_text(CALLEE.format(2))
    assert called() == ["2", "0"]


def test_a_read_only_install_keeps_its_kernels_in_the_cache_or_does_without(kernels):
    Path("kernels/__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "STOVE_CACHE"), str(Path("a-file/home").absolute()))
    assert called(**nowhere) == ["1", "0"]
    assert [called(**nowhere | {"STOVE_CACHE": "cache"}) for _ in range(2)] == [["1", "0"], ["1", "1"]]


def test_no_kernel_uses_numbas_own_cache():
    sources = [*(ROOT / "src").rglob("*.py"), *(ROOT / "envs").rglob("*.py")]
    assert [path.name for path in sources if "cache=" in path.read_text().replace("_cache=", "")] == ["compiling.py"]


@pytest.mark.parametrize("write", [Spool, lambda: cached("any", 0, lambda: {"zeros": np.zeros(1)})])
def test_a_read_only_cache_names_its_setting(kernels, monkeypatch, write):
    monkeypatch.setenv("STOVE_CACHE", "a-file/cache")
    with pytest.raises(stove_pl.StoveError, match="set STOVE_CACHE"):
        write()
