"""What speed.py measures through public names alone, and so can measure in any commit."""

import statistics
import tempfile
import time
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pytorch_lightning import Callback

import stove_pl
from stove_envs import Avoidance
from stove_pl.data import Videos

GIVEN = 8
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


def inference(presets: list[Any], shipped: str | None = None) -> Figures:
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


def frame(scene: str) -> Figures:
    """The time that each further frame adds to a prediction."""
    model, frames = (
        stove_pl.load(scene),
        Videos(stove_pl.configure(scene, {"data.test": 32}).data).test.frames[:, :GIVEN],
    )

    def seconds(sequences: int, steps: int) -> float:
        return statistics.median(timings(lambda: model.predict(frames[:sequences], steps, render=False), 0.5))

    return {f"ms for {count}": 1e3 * (seconds(count, 201) - seconds(count, 1)) / 200 for count in (1, 32)}


class StepTimes(Callback):
    ends: ClassVar[list[float]] = []

    def on_train_batch_end(self, *arguments: Any) -> None:
        self.ends.append(time.perf_counter())


def paper_step(scene: str) -> Figures:
    """The median step of the paper's recipe, as a run takes it."""
    few = {"data": {"train": 64, "validation": 2, "test": 2, "length": 24}, "joint.steps": 25, "long_run.frames": 0}
    quiet = {"wandb": False, "report": False, "progress": False, "validations": 1}
    with tempfile.TemporaryDirectory() as out:
        stove_pl.train(scene, "paper", few, logging=quiet, trainer={"callbacks": [f"{__name__}.StepTimes"]}, out=out)
    return {"ms": 1e3 * float(np.median(np.diff(StepTimes.ends)))}


def planning(planner: str) -> Figures:
    """One action for one environment."""
    agent = stove_pl.Agent(stove_pl.load("avoidance"), planner)
    episode = Avoidance().episodes(1, GIVEN, np.random.default_rng(0))
    times = timings(lambda: agent.act(episode.frames, episode.actions), 6.0)
    return {"median, ms": 1e3 * statistics.median(times), "90th percentile, ms": 1e3 * float(np.quantile(times, 0.9))}
