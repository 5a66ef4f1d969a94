"""PHYRE-B across templates, fold 0: rank each task's actions in a twin, and let PHYRE try them in that order.

An attempt is only made if all before it have failed, so what is learned from those failures is part of the ranking.
"""

import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np

from bench import Bench, Figures
from scoring.phyre_twin import SIDE, Player, Task, constants_of
from stove_pl.physics.rigid.world import RigidWorld

RADII, ATTEMPTS = (2, 32), 130  # and some of those may be invalid
FIRST, ROUND, MOST = 400, 90, 3600  # tries in the twin
SURE, SECONDS = 0.93, 8.0  # they end once some action has this chance, or after so long
SCALE = np.array([1, 0.5, 1.5])  # how much a pixel of an action's x, y and radius matters
CELL = 16.0  # pixels, within which two outcomes are alike
NEAR, WIDE = 2.5, 7.0  # pixels, over which the chance of success is averaged


def valid(task: Task, actions: np.ndarray) -> np.ndarray:
    actions = np.unique(actions.round().astype(int).clip((0, 0, RADII[0]), (SIDE - 1, SIDE - 1, RADII[1])), axis=0)
    x, y, radius = actions.T
    return actions[task.room[y, x] > radius + 0.3]


def anywhere(task: Task, rng: np.random.Generator, count: int) -> np.ndarray:
    """All radii that have room are alike. A place is likelier near a body, or near its plumb line."""
    y, x = np.mgrid[0:SIDE:2, 0:SIDE:2].reshape(2, -1)
    reaches = np.array([outline.reach for outline in task.outlines])[:, None]
    aside, apart = (
        abs(x - task.start[:, :1]) - reaches,
        np.hypot(x - task.start[:, :1], y - task.start[:, 1:2]) - reaches,
    )
    radii, actions = np.arange(RADII[0], min(RADII[1], int(task.room[y, x].max()) - 2) + 1), []
    for radius in radii:
        weights = (task.room[y, x] > radius + 0.3) * (
            0.3 + (aside < radius).any(0) + 5 * np.exp((radius - apart.min(0)).clip(max=0) / 12)
        )
        at = rng.choice(len(x), 2 * count // len(radii) + 1, p=weights / weights.sum())
        actions.append(np.stack([x[at], y[at], np.full(len(at), radius)], axis=1))
    return rng.permutation(
        valid(task, np.concatenate(actions) + rng.integers(0, (2, 2, 1), (sum(map(len, actions)), 3)))
    )[:count]


def closeness(one: np.ndarray, other: np.ndarray, width: float) -> np.ndarray:
    one, other = one * SCALE / width, other * SCALE / width
    return np.exp(one @ other.T - (np.square(one).sum(1)[:, None] + np.square(other).sum(1)) / 2)


def chances(actions: np.ndarray, tried: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """By kernel regression, with a prior toward failure."""
    near, wide = (closeness(actions, tried, width) for width in (NEAR, WIDE))
    return (near @ solved + wide @ solved / (wide.sum(1) + 1)) / (near.sum(1) + 1.5)


def ranked(frame: np.ndarray, constants: RigidWorld, seed: int = 0) -> np.ndarray:
    """Try actions at random, then near those with a promising or a rare outcome. Give the most promising in turn."""
    began, rng, task = time.process_time(), np.random.default_rng(seed), Task(frame)
    player, tried, results = Player(task, constants, rng), np.zeros((0, 3)), []
    batch = anywhere(task, rng, FIRST)
    while True:
        tried, results = np.concatenate([tried, batch]), results + [player.attempt(*own) for own in batch.tolist()]
        solved, gaps, *outcomes = np.array(results, float).T
        nearness = np.exp(-(gaps - gaps.min()) / (0.3 * (np.quantile(gaps, 0.7) - gaps.min()) + 1))
        promise = chances(tried, tried, solved) + 0.03 * nearness
        is_sure = len(tried) > 2 * FIRST and promise.max() > SURE
        if is_sure or len(tried) > MOST or time.process_time() - began > SECONDS:
            break
        _, cell, alike = np.unique(np.transpose(outcomes) // CELL, return_inverse=True, return_counts=True, axis=0)
        best, rare = promise**3 / closeness(tried, tried, WIDE).sum(1) ** 0.7, (0.2 + nearness) / alike[cell.ravel()]
        exploring = 0.6 if solved.sum() < 5 else 0.25
        weights = (1 - exploring) * best / best.sum() + exploring * rare / rare.sum()
        parents = tried[rng.choice(len(tried), 4 * ROUND, p=weights)]
        steps = rng.choice([1.5, 4.0, 8.0], (len(parents), 1)) * rng.standard_normal(parents.shape) / SCALE
        fresh = round(ROUND * exploring / 3)
        batch = np.concatenate(
            [rng.permutation(valid(task, parents + steps))[: ROUND - fresh], anywhere(task, rng, fresh)]
        )
    order, doubt = [], np.ones(len(tried))
    for _ in range(ATTEMPTS):
        order.append(best := int((promise * doubt).argmax()))
        failed = tried[[best]]
        doubt *= (
            (1 - closeness(tried, failed, 1.0))
            * (1 - 0.5 * closeness(tried, failed, WIDE))
            * (1 - 0.15 * closeness(tried, failed, 3 * WIDE))
        )[:, 0]
    return tried[order]


def side(bench: Bench, *arguments: object) -> str:
    command = [bench.outside("phyre/bin/python"), Path(__file__).with_name("phyre_side.py"), *arguments]
    return subprocess.check_output(list(map(str, command)), text=True, env=os.environ | {"PYTHONPATH": ""})


def score(bench: Bench, name: str = "test", every: int = 1) -> Figures:
    if not ((folder := bench.runs / "phyre") / "test.npz").exists():
        folder.mkdir(exist_ok=True)
        side(bench, "export", folder)
    constants, actions, seconds = constants_of(np.load(folder / "videos.npz")["frames"]), {}, []
    with np.load(folder / f"{name}.npz") as tasks:
        for task, frame in zip(tasks["tasks"][::every].tolist(), tasks["frames"][::every], strict=True):
            began = time.process_time()
            # PHYRE scales an action from 0 to 1, and rounds it down.
            actions[task] = (
                ((ranked(frame, constants) - (0, 0, RADII[0]) + 0.01) / (SIDE - 1, SIDE - 1, np.ptp(RADII)))
                .clip(0, 1)
                .tolist()
            )
            seconds.append(time.process_time() - began)
    (folder / f"{name}.json").write_text(json.dumps(actions))
    bench.commands.append(f"python benchmarks/results.py run rigid/phyre, on the {name} tasks")
    found = json.loads(side(bench, "score", folder, name).splitlines()[-1])
    return found | {
        "tasks": list(actions),
        "constants": constants.values,
        "seconds": np.mean(seconds),
        "most_seconds": max(seconds),
    }
