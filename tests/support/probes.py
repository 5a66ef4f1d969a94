"""Passed to a training process with --imports, this lets tests act inside it. The environment switches each probe on.

PROBE_SIGNAL="STEP:SIGNAL:RANKS"  those ranks send themselves the signal during that step of the run
PROBE_ERROR=RANK                  that rank raises an exception, and leaving the process group blocks, as under NCCL
PROBE_STUCK=MODULE:FUNCTION       the function sends SIGTERM, and then never returns
PROBE_WEIGHTS=FOLDER              each rank saves its weights, its first batch and its noise in each stage
PROBE_GRADIENTS=FOLDER            noise is held fixed, and each stage's first gradient is saved
"""

import atexit
import os
import signal
import time
from importlib import import_module
from pathlib import Path

import torch

from stove_pl.modules import StageModule


def after(name):
    def install(probe):
        original = getattr(StageModule, name)

        def method(self, *args, **kwargs):
            result = original(self, *args, **kwargs)
            probe(self, *args, **kwargs)
            return result

        setattr(StageModule, name, method)

    return install


def save(variable, name, content):
    Path(os.environ[variable]).mkdir(exist_ok=True)
    torch.save(content, Path(os.environ[variable], name))


if "PROBE_SIGNAL" in os.environ:

    @after("training_step")
    def _send_signal(module, batch, batch_index):
        step, name, ranks = os.environ["PROBE_SIGNAL"].split(":")
        if module.steps_before + module.step + 1 == int(step) and str(module.global_rank) in ranks:
            os.kill(os.getpid(), signal.Signals[name])


if "PROBE_ERROR" in os.environ:
    atexit.register(time.sleep, 1000)
    torch.distributed.destroy_process_group = lambda: time.sleep(1000)

    @after("training_step")
    def _fail(module, batch, batch_index):
        if module.step == 1:
            if module.global_rank == int(os.environ["PROBE_ERROR"]):
                raise KeyError("a bug of the user's")
            time.sleep(1000)  # in a collective that does not notice


if "PROBE_STUCK" in os.environ:

    def _stuck(*arguments, **options):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(1000)

    _module, _function = os.environ["PROBE_STUCK"].split(":")
    setattr(import_module(_module), _function, _stuck)


if "PROBE_WEIGHTS" in os.environ:

    @after("training_step")
    def _save_inputs(module, batch, batch_index):
        if batch_index == 0:
            data = getattr(batch, "states", batch.frames) if batch.tracks is None else batch.tracks.position.mean
            save("PROBE_WEIGHTS", f"inputs-{module.stage.name}-{module.global_rank}", [data, torch.rand(4)])

    @after("on_train_end")
    def _save_weights(module):
        save(
            "PROBE_WEIGHTS", f"weights-{module.stage.name}-{module.global_rank}", dict(module.model.named_parameters())
        )


if "PROBE_GRADIENTS" in os.environ:
    torch.randn_like = lambda like: torch.full_like(like, 0.5)

    @after("on_train_start")
    def _leave_zero(module):
        generator = torch.Generator().manual_seed(0)
        for parameter in module.trained:
            parameter.data += 0.01 * torch.randn(parameter.shape, generator=generator)

    @after("on_before_optimizer_step")
    def _save_gradient(module, optimizer):
        if module.step == 0 and module.global_rank == 0:
            gradients = [(0 * p.data if p.grad is None else p.grad).flatten() for p in module.trained]
            save("PROBE_GRADIENTS", module.stage.name, torch.cat(gradients))
