"""Small videos, saved in the ways that users save them."""

from pathlib import Path

import av
import numpy as np
from PIL import Image

from stove_envs import Billiards
from stove_pl.data.readers import open_sources


def moving_square(length=20, height=16, width=24, colour=(250, 120, 0)):
    """RGB frames that all differ, and that no flip or turn leaves as they are."""
    frames = np.zeros((length, height, width, 3), np.uint8)
    for frame in range(length):
        frames[frame, 2 + frame // 20 : 6 + frame // 20, frame % 20 : frame % 20 + 4] = colour
    return frames


def billiards_video(length, seed=0, background=(30, 110, 60)):
    """RGB frames of three balls on a table, 32 pixels a side."""
    cover = Billiards().episodes(1, length, np.random.default_rng(seed)).frames[0, ..., None] / 255
    return (cover * 240 + (1 - cover) * background).astype(np.uint8)


def read(path):
    (source,) = open_sources(Path(path))
    frames = np.array(list(source.frames()))
    assert frames.dtype == np.uint8
    assert frames.shape[1:3] == source.size[::-1]
    assert source.count in (None, len(frames))
    return frames


def save_frames(folder, images, name="frame_{}.png", **options):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for index, image in enumerate(images):
        (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(
            Path(folder, name.format(index)), **options
        )
    return folder


def save_animation(path, frames, **options):
    first, *others = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=others, **options)
    return path


def save_movie(path, frames, codec="libx264rgb", pixels="rgb24", prepare=lambda stream: None, ticks=None, **options):
    """Lossless unless another codec is given. `ticks` are the frames' times, in 25ths of a second."""
    with av.open(str(path), "w", **options) as container:
        stream = container.add_stream(codec, 25, options={"crf": "0"} if codec == "libx264rgb" else {})
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], pixels
        prepare(stream)
        for pixels, tick in zip(frames, range(len(frames)) if ticks is None else ticks, strict=True):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels))
            frame.pts = tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path
