"""`found.png`: the objects that a run has found in its videos, numbered."""

import io
from dataclasses import replace

import numpy as np
import torch

from stove_pl.data import Videos
from stove_pl.data.detections import cached_tracks
from stove_pl.data.framing import Framing
from stove_pl.data.recording import Recording, Units
from stove_pl.models import VideoModel
from stove_pl.report.marks import Canvas
from stove_pl.report.movie_files import write_caption

WIDE = 640  # pixels, at least, of the picture of the objects that were found
EARLY = 1000  # the first frames of each clip, among which that picture is chosen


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
