"""Frames with their labels, as pictures and GIFs."""

import io
import math
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from PIL import Image, ImageDraw

from stove_envs import Episodes
from stove_pl.data import Clips
from stove_pl.evaluation.protocol import Rollout
from stove_pl.report.movie_files import CAPTION, GAP, caption_font, write_gif

SHOWN = 4  # sequences of one model
COLUMNS = 6  # models side by side
PANEL = 150  # pixels, at most, along the longer side of a frame
LABEL = 84  # pixels: the width of the margin with the labels
MOST_PICTURES = 250  # of a GIF of episodes; longer ones are sped up
SHEET_CLIPS = 6  # rows of a contact sheet
SHEET_FRAMES = 8  # its columns


def rollout_gif(rollout: Rollout) -> bytes:
    """Draw the true sequences in the top row, and below them the given frames and then the predicted ones."""
    videos = _videos([rollout])[:, :SHOWN]
    frames = range(videos.shape[2])
    return _gif(_picture(videos[:, :, frame], ["truth", _moment(frame, rollout.given)]) for frame in frames)


def grid_gif(rollouts: dict[str, Rollout]) -> bytes:
    """Draw the first true sequence, and each model's continuation of it."""
    videos = _videos(list(rollouts.values()))[:, 0]
    names, given = ["truth", *rollouts], next(iter(rollouts.values())).given

    def picture(frame: int) -> Image.Image:
        rows = []
        for at in range(0, len(names), COLUMNS):
            label = "" if at else _moment(frame, given)
            rows.append(_picture(videos[None, at : at + COLUMNS, frame], [label], names[at : at + COLUMNS]))
        whole = Image.new(rows[0].mode, (rows[0].width, len(rows) * rows[0].height), "white")
        for index, row in enumerate(rows):
            whole.paste(row, (0, index * row.height))
        return whole

    return _gif(map(picture, range(videos.shape[1])))


def _videos(rollouts: list[Rollout]) -> np.ndarray:
    """Give the truth, then each rollout after the given frames: (1 + rollouts, B, T, H, W, C) uint8."""
    truth = _as_bytes(rollouts[0].true_frames)
    predicted = (np.concatenate([truth[:, : rollout.given], _as_bytes(rollout.frames)], axis=1) for rollout in rollouts)
    return np.stack([truth, *predicted])


def _as_bytes(videos: torch.Tensor) -> np.ndarray:
    """Convert one video at a time, since a camera's are large."""
    return np.stack([(video.nan_to_num() * 255).round().byte().cpu().numpy() for video in videos])


def _moment(frame: int, given: int) -> str:
    return f"{'given' if frame < given else 'predicted'}\nframe {frame + 1}"


def episodes_gif(episodes: Episodes) -> bytes:
    """Draw the first episodes, each with its reward so far. One that has ended shows its last frame."""
    assert episodes.rewards is not None and episodes.lengths is not None
    frames, last = episodes.frames[:SHOWN], episodes.lengths[:SHOWN] - 1
    frames = frames.reshape(*frames.shape[:4], -1)
    totals = np.pad(episodes.rewards[:SHOWN].cumsum(1), [(0, 0), (1, 0)])
    steps = [*range(0, last.max(), math.ceil((last.max() + 1) / MOST_PICTURES)), last.max()]

    def picture(step: int) -> Image.Image:
        rewards = [f"reward {total:.3g}" for total in totals[:, step]]
        return _picture(frames[None, np.arange(len(last)), last.clip(max=step)], [f"step {step}"], rewards)

    return _gif(map(picture, steps))


def contact_sheet(clips: Clips) -> bytes:
    """Make a PNG of evenly spaced frames of the first clips."""
    lengths = clips.lengths[:SHEET_CLIPS]
    chosen = np.linspace(0, lengths - 1, SHEET_FRAMES, axis=1).round().astype(int)
    labels = [f"clip {clip}\n{length} frames" for clip, length in enumerate(lengths)]
    _picture(clips.frames[np.arange(len(lengths))[:, None], chosen], labels).save(png := io.BytesIO(), "PNG")
    return png.getvalue()


def has_panels(picture: np.ndarray) -> bool:
    """Tell whether this picture (H, W, C) has the white margins, and the label in them, of `episodes_gif`."""
    margin = picture[:, :LABEL]
    return bool(picture[:GAP].min() > 240 and margin.mean() > 230 and margin.min() < 128)


def _gif(pictures: Iterable[Image.Image]) -> bytes:
    write_gif(gif := io.BytesIO(), pictures)
    return gif.getvalue()


def _picture(panels: np.ndarray, labels: Sequence[str], captions: Sequence[str] = ()) -> Image.Image:
    """Lay out panels (rows, columns, H, W, C), with a label before each row and a caption under each column."""
    rows, columns, height, width, channels = panels.shape
    scale = PANEL // max(height, width) or PANEL / max(height, width)
    width, height = round(width * scale), round(height * scale)
    bottom = rows * (height + GAP) + GAP
    size = LABEL + columns * (width + GAP), bottom + CAPTION * bool(captions)
    picture = Image.new("L" if channels == 1 else "RGB", size, "white")
    draw, font = ImageDraw.Draw(picture), caption_font()
    for row, label in enumerate(labels):
        top = GAP + row * (height + GAP)
        draw.multiline_text((GAP, top + height // 2), label, fill="black", font=font, anchor="lm")
        for column, panel in enumerate(panels[row]):
            image = Image.fromarray(panel[..., 0] if channels == 1 else panel)
            corner = LABEL + column * (width + GAP), top
            picture.paste(image.resize((width, height), Image.Resampling.NEAREST), corner)
    for column, caption in enumerate(captions):
        draw.text((LABEL + column * (width + GAP), bottom), caption, fill="black", font=font)
    return picture
