"""What speed.py measures in this checkout. Each function runs in its own process, and gives figures by heading."""

import statistics
import time

import torch
from pytorch_lightning import Trainer
from torch.utils.flop_counter import FlopCounterMode

import stove_pl
from stove_pl.config.presets import Preset
from stove_pl.data import Videos
from stove_pl.data.scenes import SPLITS, generate
from stove_pl.modules.catalogue import stage_class
from stove_pl.runtime.tuning import cores, threads, tuned_for_training
from using import Figures, timings


def matrix_products() -> Figures:
    a, b = torch.randn(2048, 1024), torch.randn(1024, 1024)
    rate = 2 * 2048 * 1024**2 / statistics.median(timings(lambda: a @ b))
    return {"GFLOP/s": rate / 1e9, "threads": torch.get_num_threads()}


def training_step(presets: list[Preset], name: str, peak_rate: float) -> Figures:
    """From gathering a batch to the optimiser's step, at the end of the stage, on untrained weights."""
    config = stove_pl.configure(*presets)
    videos, stage = Videos(config.data), config.stage(name)
    model = stove_pl.build_model(config, videos)
    stove_pl.calibrate(model, videos)
    module = stage_class(name)(model, stage)
    windows = module.datamodule(videos).windows("train", range(10**6), slice(None), model.device)
    module.setup("fit")
    module.trainer = Trainer(max_epochs=-1, logger=False, enable_checkpointing=False, accelerator="cpu")
    module.first_step, batches = stage.steps - 1, iter(windows)
    optimizer = module.configure_optimizers()["optimizer"]
    optimizer.param_groups[0]["lr"] = 1e-4

    def step() -> None:
        optimizer.zero_grad()
        module.objective(next(batches))["loss"].backward()
        module.configure_gradient_clipping(optimizer)
        optimizer.step()

    with tuned_for_training(), threads(cores() if module.wide else 1):
        seconds = statistics.median(timings(step))
        with FlopCounterMode(display=False) as counter:
            step()
    share = counter.get_total_flops() / seconds / (1e9 * peak_rate)
    return {"batch": stage.batch_size, "ms": 1e3 * seconds, "% of the matrix-product rate": 100 * share}


def generation(scene: str) -> Figures:
    """The paper's 1000 + 300 sequences, once the simulator is compiled."""
    data = stove_pl.configure(scene).data
    generate(data.scene, SPLITS[0], 1, data.length, 0)
    started = time.perf_counter()
    frames = sum(
        int(generate(data.scene, split, getattr(data, split), data.length, 0).lengths.sum())
        for split in ("train", "test")
    )
    seconds = time.perf_counter() - started
    return {"seconds": seconds, "frames/s": frames / seconds}
