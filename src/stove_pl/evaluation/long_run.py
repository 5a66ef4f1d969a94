"""Rollouts far beyond the clips. No single path can be right by then, so their statistics are compared instead."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_envs import BallScene, Scene, World
from stove_pl.config.schema import LongRunConfig
from stove_pl.evaluation.metrics import Plausibility
from stove_pl.evaluation.protocol import Sequences
from stove_pl.models import VideoModel
from stove_pl.models.stove import simulates
from stove_pl.physics.conservation import kinetic_energy
from stove_pl.state import State

WINDOW = 100  # frames that give one point of a curve
LONG_WINDOW = 1000  # frames over which the energy is averaged for its range
TOLERANCE = 0.1  # of the true energy, within which a sequence counts as having kept its energy


@torch.inference_mode()
def long_run(
    model: VideoModel, sequences: Sequences, scene: Scene | None, config: LongRunConfig
) -> dict[str, Any] | None:
    """Give plain data on the model, on the model without any correction that it has, and on `scene`'s simulator.

    Positions pass through in windows, so memory does not grow with the run. Baselines, tasks and rigid bodies
    have no long run, nor have sequences whose counts differ or change.
    """
    windows = config.frames // WINDOW
    if not simulates(model) or model.spec.actions or model.dynamics.named_laws().rigid or not windows:
        return None
    chosen, imposed = slice(config.sequences), model.conserves_energy
    rollout = sequences.roll_out(model, chosen, drawn=0)
    start, state = rollout.paths, rollout.state
    assert start is not None and state is not None
    if start.counted is not None and not (start.counted.all() and state.position.shape[1] == start.true.shape[2]):
        return None
    names, count = ["model", *["uncorrected"] * imposed], len(start.true)
    uncorrected = replace(state, energy_excess=torch.full_like(state.position[..., :1], -1))
    state = State.join([state, uncorrected][: len(names)], torch.cat)  # both variants share one batch
    future = (step.position.cpu() for step in model.unroll(state, windows * WINDOW, None, conserve=True))

    tails = [start.seen.position[:, -2:].cpu()] * len(names)
    radius = float(start.seen.half_extent.mean())
    clips, paths = sequences.clips, future
    if isinstance(scene, BallScene) and clips.positions is not None and clips.velocities is not None:
        clip, last = (np.array(sequences.starts[chosen]) + np.array([0, sequences.given - 1])).T
        half = np.float64(scene.arena / 2)
        truth = _simulate(scene, World(half * (clips.positions[clip, last] + 1), half * clips.velocities[clip, last]))
        paths = (torch.cat(both) for both in zip(future, truth, strict=False))
        tails.append(torch.from_numpy(clips.positions[clip[:, None], last[:, None] + [-1, 0]]))
        names, radius = [*names, "simulator"], scene.radius / half
    tail, true_energy = torch.cat(tails), _energy(start.true.cpu())

    edge = torch.tensor(model.spec.edge)
    plausibility = {name: Plausibility(radius, edge, sync_on_compute=False) for name in names}
    energies = []
    curves: dict[str, list[dict[str, Tensor]]] = {name: [] for name in names}
    for _ in range(windows):
        path = torch.cat([tail, torch.stack(list(islice(paths, WINDOW)), dim=1)], dim=1)
        tail = path[:, -2:]
        energies.append(_energy(path[:, 1:]))
        for name, part in zip(names, path.split(count), strict=True):
            curves[name].append(plausibility[name](part))
    runs = zip(names, torch.stack(energies, dim=1).split(count), strict=True)
    return {
        "frames": windows * WINDOW,
        "sequences": count,
        "window": WINDOW,
        "true_energy": true_energy.tolist(),
        "observed_energy": _energy(start.seen.position).tolist(),
        "runs": {name: _summary(energy, true_energy, curves[name]) for name, energy in runs},
    }


def _summary(energy: Tensor, true_energy: Tensor, windows: list[dict[str, Tensor]]) -> dict[str, Any]:
    """Sum up each sequence's energy in each window, (N, windows), and each window's plausibility."""
    kept = (energy / true_energy.unsqueeze(1) - 1).abs() <= TOLERANCE
    kept_windows = int(kept.cumprod(1).sum(1).median())
    span = min(LONG_WINDOW // WINDOW, energy.shape[1])
    long_means = energy.unfold(1, span, span).mean(-1)
    curves = {name: torch.stack([window[name] for window in windows]) for name in windows[0]}
    curves |= {"energy": energy.mean(0), "energy_kept": kept.double().mean(0)}
    return {
        **{name: curve.mean().item() for name, curve in curves.items()},
        "finite": bool(energy.isfinite().all()),
        "energy_range": [long_means.min().item(), long_means.max().item()],
        "energy_leaves_at": None if kept_windows == energy.shape[1] else (kept_windows + 1) * WINDOW,
        "last_energy": energy[:, -1].tolist(),
        "curves": {name: curve.tolist() for name, curve in (curves | {"first_energy": energy[0]}).items()},
    }


def _energy(path: Tensor) -> Tensor:
    """Give the mean energy (N) along paths (N, T, O, 2), from position differences."""
    return kinetic_energy(path.diff(dim=1), path.new_ones(())).mean(1)


def _simulate(scene: BallScene, world: World) -> Iterator[Tensor]:
    while True:
        world = scene.step(world)
        yield torch.from_numpy(scene.in_frame(world)[0])
