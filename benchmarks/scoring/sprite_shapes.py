"""Measure how a model of the `sprites` scene finds and draws each shape, on new sequences."""

from pathlib import Path

import numpy as np
import torch

import stove_pl
from bench import Figures
from stove_envs.sprites import SHAPES, Sprites
from stove_pl.numerics.assignment import align, reorder


def score(run: Path) -> Figures:
    model, scene, rng = stove_pl.load(run), Sprites(), np.random.default_rng(12345)
    world, shapes = scene.trajectories(300, 9, rng), rng.integers(len(SHAPES), size=(300, scene.objects))
    frames, true = scene.draw_shapes(world.position, shapes), torch.from_numpy(scene.in_frame(world)[0])
    found = model.track(frames).positions
    offsets = (reorder(found, align(found, true)) - true).numpy().swapaxes(1, 2)  # (N, O, T, 2)
    shape_errors = {}
    for shape, name in enumerate(SHAPES):
        own = offsets[shapes == shape]
        constant = own.mean((0, 1))
        scatter = np.linalg.norm(own - constant, axis=-1).mean()
        shape_errors[name] = {"offset": float(np.linalg.norm(constant)), "scatter": float(scatter)}

    # Redraw the truth with each shape in the place of object 0, and see which the predicted frame is closest to.
    drawn = 255 * model.predict(frames[:, :8], 1).frames.numpy()[..., 0]
    choices = [np.column_stack([np.full(len(shapes), shape), shapes[:, 1:]]) for shape in range(len(SHAPES))]
    errors = [np.square(scene.draw_shapes(world.position[:, 8:], choice) - drawn).sum((1, 2, 3)) for choice in choices]
    return {"shapes": shape_errors, "own_shape": float(np.mean(np.argmin(errors, 0) == shapes[:, 0]))}
