"""Writing pictures with their captions as a GIF or an MP4."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from typing import Any, BinaryIO

import numpy as np
from PIL import GifImagePlugin, Image, ImageDraw, ImageFont

GAP = 6  # pixels between panels, and before a caption
CAPTION = 22  # pixels: the height of a line of text
ALONE = 384  # pixels, at least, of a video that is shown by itself
RATE = 1000 / 60  # frames a second
BT709 = 1  # FFmpeg's number for those colours
LIMITED = 1  # FFmpeg's number for levels from 16 to 235


def captioned(frame: np.ndarray, caption: str) -> Image.Image:
    """Enlarge a uint8 frame (H, W, C) to even sides, over a line of text."""
    height, width, channels = frame.shape
    scale = 2 * math.ceil(ALONE / (2 * max(height, width)))
    image = Image.fromarray(frame[..., 0] if channels == 1 else frame)
    picture = Image.new(image.mode, (scale * width, scale * height + CAPTION), "white")
    picture.paste(image.resize((scale * width, scale * height), Image.Resampling.NEAREST))
    write_caption(picture, caption)
    return picture


def write_caption(picture: Image.Image, caption: str) -> None:
    """Write on white, in the bottom left corner."""
    draw, top = ImageDraw.Draw(picture), picture.height - CAPTION
    draw.rectangle((0, top, caption_font().getlength(caption) + 2 * GAP, picture.height), fill="white")
    draw.text((GAP, top + 2), caption, fill="black", font=caption_font())


def has_caption(picture: np.ndarray, start: str) -> bool:
    """Tell whether `captioned` made this picture (H, W, C), with a caption that has this start."""
    blank = np.asarray(captioned(np.zeros((8, 8, 1), np.uint8), start))
    expected = blank[-CAPTION:, : round(caption_font().getlength(start))]
    found = picture[-CAPTION:, : expected.shape[1]].mean(-1)
    return found.shape == expected.shape and bool(np.abs(found - expected).mean() < 255 - expected.mean())


@cache
def caption_font() -> Any:
    return ImageFont.load_default(15)


def write_gif(file: BinaryIO, pictures: Iterable[Image.Image], rate: float = RATE) -> None:
    """Write a GIF as a stream. Pillow's own writer holds all pictures. Viewers show at most 50 a second."""
    for index, picture in enumerate(pictures):
        if picture.mode != "L":
            picture = picture.quantize(method=Image.Quantize.FASTOCTREE)
        if index == 0:
            file.writelines(GifImagePlugin.getheader(picture.copy(), info={"loop": 0})[0])
        milliseconds = max(round(1000 / rate, -1), 20)
        parts = GifImagePlugin.getdata(picture, duration=milliseconds, include_color_table=picture.mode == "P")
        file.writelines(parts)
        parts.clear()
    file.write(b";")


def write_mp4(file: BinaryIO, pictures: Iterable[Image.Image], rate: float = RATE) -> None:
    """Write pictures with even sides. The colours are tagged, since players guess an untagged file's by its size."""
    import av

    with av.open(file, "w", format="mp4") as container:
        stream = container.add_stream("h264", Fraction(rate).limit_denominator(1001), options={"crf": "18"})
        coded = stream.codec_context
        coded.colorspace, coded.color_primaries, coded.color_trc, coded.color_range = BT709, BT709, BT709, LIMITED
        for index, picture in enumerate(pictures):
            if index == 0:
                stream.width, stream.height = picture.size
            frame = av.VideoFrame.from_image(picture)
            frame = frame.reformat(format="yuv420p", dst_colorspace=BT709, dst_color_range=LIMITED)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
