"""Writing videos one picture at a time, so that memory does not grow with their length."""

from collections.abc import Iterable
from fractions import Fraction
from typing import BinaryIO

from PIL import GifImagePlugin, Image

RATE = 1000 / 60  # frames a second
BT709, LIMITED = 1, 1  # FFmpeg's numbers for those colours, and for levels from 16 to 235


def write_gif(file: BinaryIO, pictures: Iterable[Image.Image], rate: float = RATE) -> None:
    """Pillow's own writer holds all pictures, and merges equal ones. Viewers show at most 50 a second."""
    for index, picture in enumerate(pictures):
        if picture.mode != "L":
            picture = picture.quantize(method=Image.Quantize.FASTOCTREE)
        if index == 0:
            file.writelines(GifImagePlugin.getheader(picture.copy(), info={"loop": 0})[0])
        parts = GifImagePlugin.getdata(
            picture, duration=max(round(1000 / rate, -1), 20), include_color_table=picture.mode == "P"
        )
        file.writelines(parts)
        parts.clear()
    file.write(b";")


def write_mp4(file: BinaryIO, pictures: Iterable[Image.Image], rate: float = RATE) -> None:
    """The pictures' sides must be even. The colours are tagged, since players guess an untagged file's by its size."""
    import av

    with av.open(file, "w", format="mp4") as container:
        stream = container.add_stream("h264", Fraction(rate).limit_denominator(1001), options={"crf": "18"})
        coded = stream.codec_context
        coded.colorspace, coded.color_primaries, coded.color_trc, coded.color_range = BT709, BT709, BT709, LIMITED
        for index, picture in enumerate(pictures):
            if index == 0:
                stream.width, stream.height = picture.size
            frame = av.VideoFrame.from_image(picture)
            container.mux(
                stream.encode(frame.reformat(format="yuv420p", dst_colorspace=BT709, dst_color_range=LIMITED))
            )
        container.mux(stream.encode())
