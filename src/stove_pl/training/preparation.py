"""A second process that simulates a run's clips and compiles its kernels, while the first imports torch and trains.

It only fills caches, so the run gives the same result without it.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from stove_pl.config.schema import Config, DataConfig
from stove_pl.runtime.tuning import cores


@contextmanager
def preparing(config: Config | None) -> Iterator[None]:
    """Prepare on a spare core, for no longer than the context lasts. Without a config, only the kernels are."""
    process = None
    if cores() > 1 and os.environ.get("LOCAL_RANK", os.environ.get("SLURM_LOCALID", "0")) == "0":
        data = [config.data.model_dump_json()] if config else []
        # -P keeps the files of the working directory from hiding modules.
        command, nowhere = [sys.executable, "-P", "-m", __name__, *data], subprocess.DEVNULL
        with suppress(OSError):
            process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
    try:
        yield
    finally:
        if process is not None:
            process.kill()
            process.wait()


def prepare(data: DataConfig | None) -> None:
    """Do the work in the order in which a run needs it. The run itself reports whatever is wrong."""
    from stove_envs import BallScene, Task
    from stove_pl.data.scenes import SCENES, cached_split, check_room

    # Other scenes may run a user's environment, which must not meet a process that it does not know of.
    scene = None
    with suppress(ValueError):
        if data and data.scene and data.path is None and isinstance(scene := SCENES.build(data.scene), BallScene):
            check_room(data)
            cached_split(data, "train")

    from stove_pl.kernels import compile_all

    compile_all(for_tasks=scene is None or isinstance(scene, Task))


if __name__ == "__main__":
    gc.disable()  # its searches take a sixth of Numba's time
    prepare(DataConfig.model_validate_json(sys.argv[1]) if sys.argv[1:] else None)
