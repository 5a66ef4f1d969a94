"""Time the default planner's choice of one action for one environment.

python benchmarks/planning_time.py
"""

import time

import numpy as np

import stove_pl
from stove_envs import Avoidance

agent, episode = stove_pl.Agent(stove_pl.load("avoidance")), Avoidance().episodes(1, 108, np.random.default_rng(0))
seconds = []
for start in range(100):
    began = time.perf_counter()
    agent.act(episode.frames[:, start : start + 8], episode.actions[:, start : start + 7])
    seconds.append(time.perf_counter() - began)
print(f"Median {1000 * np.median(seconds):.0f} ms; nine in ten take at most {1000 * np.quantile(seconds, 0.9):.0f} ms")
