"""Truth and prediction side by side, as a GIF."""

import io

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont

from stove_pl.config.schema import GIVEN
from stove_pl.scoring import Rollout

SHOWN = 4  # sequences
PANEL, GAP, LABEL = 150, 6, 84  # pixels
MILLISECONDS = 60


def rollout_gif(rollout: Rollout) -> bytes:
    """The true sequences in the top row. Below them the given frames, then the predicted ones."""
    truth = rollout.true_frames[:SHOWN]
    predicted = torch.cat([truth[:, :GIVEN], rollout.frames[:SHOWN]], dim=1)
    videos = (torch.stack([truth, predicted]).nan_to_num() * 255).round().byte().cpu().numpy()
    pictures = [_picture(videos[:, :, frame], frame) for frame in range(truth.shape[1])]
    gif = io.BytesIO()
    pictures[0].save(gif, "GIF", save_all=True, append_images=pictures[1:], duration=MILLISECONDS, loop=0)
    return gif.getvalue()


def _picture(panels: np.ndarray, frame: int) -> Image.Image:
    """Lay out panels (2, B, H, W, C) with their labels."""
    _, count, height, width, channels = panels.shape
    scale = PANEL // max(height, width) or PANEL / max(height, width)
    width, height = round(width * scale), round(height * scale)
    picture = Image.new("L" if channels == 1 else "RGB", (LABEL + count * (width + GAP), 2 * height + 3 * GAP), "white")
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(15)
    for row, label in enumerate(["truth", f"{'given' if frame < GIVEN else 'predicted'}\nframe {frame + 1}"]):
        top = GAP + row * (height + GAP)
        draw.multiline_text((GAP, top + height // 2 - 9 - 9 * row), label, fill="black", font=font)
        for column, panel in enumerate(panels[row]):
            image = Image.fromarray(panel[..., 0] if channels == 1 else panel)
            picture.paste(
                image.resize((width, height), Image.Resampling.NEAREST), (LABEL + column * (width + GAP), top)
            )
    return picture
