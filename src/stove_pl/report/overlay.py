"""Drawing a model's objects over the video that they were found in."""

import io
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import torch
from PIL import Image

from stove_pl.data import Videos
from stove_pl.data.framing import Framing
from stove_pl.data.recording import Recording, Units
from stove_pl.data.tracks import cached_tracks
from stove_pl.models import VideoModel
from stove_pl.report.continuation import Continuation
from stove_pl.report.marks import TRAIL, Canvas
from stove_pl.report.movie_files import write_caption

AHEAD = 1000  # frames of a prediction that are drawn
RINGS = 12  # of deviations, along such a path
WIDE = 640  # pixels, at least, of the picture of the objects that were found
EARLY = 1000  # the first frames of each clip, among which that picture is chosen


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


def found_objects(model: VideoModel, videos: Videos) -> tuple[bytes, list[str]]:
    """Draw the training frame with the most objects as a PNG, and give for each a line with its `--point`."""
    clips, tracks = videos.train, cached_tracks(model, videos, "train")
    assert tracks.visible is not None and tracks.shake is not None
    real = torch.arange(clips.frames.shape[1]) < torch.from_numpy(clips.lengths).unsqueeze(1)
    shown = (tracks.visible.sum((2, 3)).round() * real)[:, :EARLY]
    if clips.clock_lags is not None:  # tracks are at the steps, so a frame that lies on one shows them best
        shown = shown - torch.from_numpy(np.abs(clips.clock_lags[:, :EARLY])) / 2
    clip, frame = map(int, np.unravel_index(int(shown.argmax()), shown.shape))
    number = frame if clips.source_frames is None else clips.source_frames[clip, frame]
    seen = tracks[clip : clip + 1, frame : frame + 1]
    picture = clips.frames[clip, frame]
    seen = replace(seen, position=replace(seen.position, mean=seen.position.mean + tracks.shake[clip, frame]))

    zoom = max(-(-WIDE // max(picture.shape)), 1)
    whole = Framing.whole((zoom * model.spec.width, zoom * model.spec.height))
    canvas = Canvas(picture.repeat(zoom, axis=0).repeat(zoom, axis=1), whole, whole)
    lines = []
    canvas.tint(model.labels(torch.from_numpy(picture)[None, None], seen)[0, 0].numpy())
    units = Units.of(Recording.of(model), calibrated=False)
    for index in tracks.present[clip, frame, :, 0].nonzero()[:, 0].tolist():
        position = seen.position.mean[0, 0, index].numpy()
        radius = float(seen.size.mean[0, 0, index, 0])
        canvas.mark(index, position, radius, np.nan)
        x, y = units.place(position)
        width = 2 * radius * units.length
        lines.append(f"  {index}: about {width:.0f} pixels wide, at --point {x:.0f},{y:.0f},{number}")
    write_caption(canvas.image, f"frame {number}")
    canvas.image.save(png := io.BytesIO(), "PNG")
    return png.getvalue(), lines
