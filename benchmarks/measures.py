"""What speed.py measures. Each function runs in a process of its own, and gives figures by their headings."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

import stove_pl
from stove_envs import Avoidance
from stove_pl.config.presets import Preset
from stove_pl.config.schema import GIVEN
from stove_pl.data import Videos
from stove_pl.data.scenes import SPLITS, generate
from stove_pl.modules.catalogue import stage_class
from stove_pl.runtime.processor import tuned_for_training

Figures = dict[str, float]


def timings(function: Callable[[], Any], seconds: float = 3.0) -> list[float]:
    """At least five, after a warm-up of half as long."""
    times: list[float] = []
    for span in (seconds / 2, seconds):
        times, end = [], time.perf_counter() + span
        while len(times) < 5 or time.perf_counter() < end:
            started = time.perf_counter()
            function()
            times.append(time.perf_counter() - started)
    return times


def matrix_products() -> Figures:
    a, b = torch.randn(2048, 1024), torch.randn(1024, 1024)
    rate = 2 * 2048 * 1024**2 / statistics.median(timings(lambda: a @ b))
    return {"GFLOP/s": rate / 1e9, "threads": torch.get_num_threads()}


def training_step(presets: list[Preset], name: str, peak_rate: float | None = None) -> Figures:
    """From gathering a batch to the optimiser's step, at the end of the stage, on untrained weights."""
    config = stove_pl.configure(*presets)
    videos, stage = Videos(config.data), config.stage(name)
    model = stove_pl.build_model(config, videos)
    stove_pl.calibrate(model, videos)
    module = stage_class(name)(model, stage)
    windows = module.datamodule(videos).windows("train", range(10**6), slice(None), model.device)
    module.setup("fit")
    module.first_step, batches = stage.steps - 1, iter(windows)
    optimizer = torch.optim.Adam(module.trained, 1e-4, amsgrad=stage.optimizer == "amsgrad", fused=True)

    def step() -> None:
        optimizer.zero_grad()
        module.objective(next(batches))["loss"].backward()
        module.configure_gradient_clipping(optimizer)
        optimizer.step()

    with tuned_for_training():
        seconds = statistics.median(timings(step, 3.0 if peak_rate else 1.0))
        if peak_rate is None:
            return {f"{name} step, ms": 1e3 * seconds}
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


def inference(presets: list[Preset], shipped: str | None = None) -> Figures:
    config = stove_pl.configure(*presets)
    videos = Videos(config.data)
    model = stove_pl.build_model(config, videos) if shipped is None else stove_pl.load(shipped)
    frames = videos.test.frames[:32, :GIVEN]

    def rate(function: Callable[[], Any], count: int) -> float:
        return count / statistics.median(timings(function, 1.0))

    return {
        "tracked frames/s": rate(lambda: model.track(frames), len(frames) * GIVEN),
        "predicted frames/s": rate(lambda: model.predict(frames, 92, render=False), len(frames) * 92),
        "with drawing": rate(lambda: model.predict(frames, 92), len(frames) * 92),
    }


def scaling(presets: list[Preset]) -> Figures:
    steps = training_step(presets, "sharpen") | training_step(presets, "dynamics")
    return steps | inference(presets)


def planning(planner: str) -> Figures:
    """One action for one environment."""
    agent = stove_pl.Agent(stove_pl.load("avoidance"), planner)
    episode = Avoidance().episodes(1, GIVEN, np.random.default_rng(0))
    times = timings(lambda: agent.act(episode.frames, episode.actions), 6.0)
    return {"median, ms": 1e3 * statistics.median(times), "90th percentile, ms": 1e3 * float(np.quantile(times, 0.9))}
