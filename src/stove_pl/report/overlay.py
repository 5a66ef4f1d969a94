"""Drawing a model's objects over the video that they were found in."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import torch
from PIL import Image

from stove_pl.report.continuation import Continuation
from stove_pl.report.marks import TRAIL, Canvas
from stove_pl.report.movie_files import write_caption

AHEAD = 1000  # frames of a prediction that are drawn
RINGS = 12  # of deviations, along such a path


def overlaid(result: Continuation, captions: Iterable[str]) -> Iterator[Image.Image]:
    """Draw masks and tracks on the given frames, and the prediction on the later ones or on the video's last."""
    assert result.tracks is not None
    given = len(result.present) - result.steps
    radii = result.tracks.size.mean[0, ..., 0].numpy()
    masks = _masks(result)
    for step, (frame, caption) in enumerate(zip(_source_frames(result), captions, strict=True)):
        canvas = Canvas(frame, result.recording.framing, result.source.framing)
        if step < given and result.model.renders_states:
            canvas.tint(next(masks))
        for index in np.flatnonzero(result.present[step]).tolist():
            radius, path = radii[min(step, given - 1), index], result.shown[:, index]
            if step < given:
                recent = slice(max(step - TRAIL, 0), step + 1)
                canvas.line(index, path[recent][result.present[recent, index]])
            else:
                _draw_future(canvas, result, index, max(given - 1, step - AHEAD // 2))
                canvas.ring(index, path[step], radius)
            canvas.mark(index, path[step], radius, result.angles[step, index])
        write_caption(canvas.image, caption)
        yield canvas.image


def _draw_future(canvas: Canvas, result: Continuation, index: int, first: int) -> None:
    """Draw the path, with rings of two deviations."""
    steps = first + np.flatnonzero(result.present[first : first + AHEAD, index])
    canvas.line(index, result.shown[steps, index])
    for step in steps[:: -math.ceil(len(steps) / RINGS)]:
        if math.isfinite(deviation := result.deviations[step, index]):
            canvas.ring(index, result.shown[step, index], 2 * deviation)


def _masks(result: Continuation) -> Iterator[np.ndarray]:
    assert result.tracks is not None
    for step, frame in enumerate(frame for take in result.given for frame in take):
        seen = result.tracks[:, step : step + 1]
        shown = torch.tensor(result.shown[None, step : step + 1]).float()
        here = np.flatnonzero(result.present[step])
        if not len(here):
            yield np.zeros(frame.shape[:2], int)
            continue
        seen = replace(seen, position=replace(seen.position, mean=shown))[:, :, here]
        yield np.append(0, here + 1)[result.model.labels(torch.from_numpy(frame)[None, None], seen)[0, 0].numpy()]


def _source_frames(result: Continuation) -> Iterator[np.ndarray]:
    stream = result.source.stream()
    frame = next(stream)
    for number in result.frame_numbers():
        while frame.number < number and (following := next(stream, None)) is not None:
            frame = following
        yield frame.pixels
