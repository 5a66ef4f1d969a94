"""MP4 and the other common video files, through PyAV."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stove_pl.data.readers.source import Frame, Source, check_limits
from stove_pl.errors import StoveError, first_line

SUFFIXES = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mpeg", ".ts", ".mts", ".ogv", ".wmv", ".flv"}
SUFFIXES |= {".h264", ".264", ".h265", ".hevc", ".mjpeg", ".mjpg", ".y4m", ".mxf"}
# Only containers that hold their own frames: a playlist in disguise could name other files or addresses.
CONTAINERS = "mov,matroska,avi,mpeg,mpegts,mpegvideo,ogg,asf,flv,mxf,yuv4mpegpipe,h264,hevc,mjpeg,jpeg_pipe"
BARE_STREAMS = ("h264", "hevc", "mjpeg", "jpeg_pipe")  # they have no timestamps, so FFmpeg makes some up
IN_DECODING_ORDER = ("avi", "asf")  # they store no time of showing, so with B-frames FFmpeg's guess runs backwards
TRIMMED = 0.97  # an MP4 whose duration holds a smaller share of its frames has been trimmed
WHOLE = 0.95  # the share of its stated duration that a file without a count of frames must reach
MICROSECONDS = 1e6  # in a second; they are the unit of a container's times

log = logging.getLogger(__name__)


def movie(path: Path) -> Source:
    """Open a video file as one clip, turned and stretched as a player shows it."""
    with _opened(path) as (container, stream):
        count = stream.frames or None
        is_bare = container.format.name in BARE_STREAMS
        check_limits(str(path), (stream.width, stream.height), count or 0)
        first = next(container.decode(stream), None)
        rate = float((stream.codec_context.framerate if is_bare else stream.average_rate) or 0) or None
        shown = round((stream.duration or 0) * stream.time_base * (rate or 0))
        if count and 0 < shown < TRIMMED * count:  # a trimmed MP4 counts frames that it does not show
            count = shown
        if first is None:
            raise StoveError(f"{path} has no frames; export it again")
        if first.interlaced_frame:
            log.info("%s is interlaced, so each frame mixes two moments; using its upper field.", path)
        width, height = round(first.width * (stream.sample_aspect_ratio or 1)), first.height  # pixels may be oblong
        matrix = _display_matrix(first)

    def frames() -> Iterator[Frame]:
        with _opened(path) as (container, stream):
            origin = None
            for number, (frame, time) in enumerate(_decoded(container, stream)):
                pixels = frame.to_ndarray(format="rgb24", width=width, height=height)
                pixels = _as_shown(_upper_field(pixels) if first.interlaced_frame else pixels, matrix)
                origin = time if number == 0 else origin
                timed = time is not None and origin is not None and not is_bare
                yield Frame(pixels, number, time - origin if timed else number / (rate or math.nan))

    return Source(str(path), (height, width) if _is_turned(matrix) else (width, height), count, frames, rate)


def _decoded(container: Any, stream: Any) -> Iterator[tuple[Any, Any]]:
    """Give the frames that a player shows, each with its seconds or None. A file that ends early is refused there."""
    packets, times, ends = 0, [], [0.0]
    decoding_times: deque[float] = deque()
    for packet in container.demux():
        if packet.pts is not None:
            ends.append(float((packet.pts + (packet.duration or 0)) * packet.time_base))
        if packet.stream is not stream:
            continue
        packets += packet.size > 0
        if packet.is_corrupt:
            raise EOFError("a frame is damaged")
        if container.format.name in IN_DECODING_ORDER and packet.size and packet.dts is not None:
            decoding_times.append(float(packet.dts * packet.time_base))
        for frame in packet.decode():
            time = decoding_times.popleft() if decoding_times else frame.time
            times.append(time or 0.0)
            yield frame, time
    step = float(np.diff(times).max(initial=0))
    if stream.frames:  # a trimmed MP4 counts frames that it does not show, and an AVI those that were dropped
        promised = float((stream.duration or 0) * stream.time_base) or math.inf
        early = packets < stream.frames and "avi" not in container.format.name
        early = early and times[-1] - times[0] < promised - 2.5 * step
    else:  # the sound may go on for longer than the pictures
        reached = max(ends) - (container.start_time or 0) / MICROSECONDS
        early = reached < WHOLE * (container.duration or 0) / MICROSECONDS - 3 * step
    if early:
        raise EOFError(f"it ends after {len(times)} frames")


def _upper_field(pixels: np.ndarray) -> np.ndarray:
    """Give the even rows, with the mean of their neighbours between them."""
    field = pixels[::2].astype(np.uint16)
    between = (field + np.concatenate([field[1:], field[-1:]]) + 1) // 2
    return np.stack([field, between], axis=1).reshape(-1, *pixels.shape[1:])[: len(pixels)].astype(np.uint8)


def _display_matrix(frame: Any) -> np.ndarray:
    """Give the matrix by which a player shows the stored pixel (x, y) at (x, y) @ matrix, as phones ask it to."""
    stored = frame.side_data.get("DISPLAYMATRIX")
    return np.eye(2) if stored is None else np.frombuffer(bytes(stored), np.int32).reshape(3, 3)[:2, :2]


def _is_turned(matrix: np.ndarray) -> bool:
    return bool(abs(matrix[0, 1]) > abs(matrix[0, 0]))


def _as_shown(pixels: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    if _is_turned(matrix):
        pixels, matrix = pixels.swapaxes(0, 1), matrix[::-1]
    across, down = np.where(matrix.diagonal() < 0, -1, 1)
    return pixels[::down, ::across]


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    import av

    try:
        options = {"format_whitelist": CONTAINERS, "protocol_whitelist": "file"}
        with av.open(f"file:{path.absolute()}", container_options=options, metadata_errors="ignore") as container:
            if not container.streams.video or container.streams.video[0].codec_context is None:
                raise EOFError("it has no pictures that can be decoded")
            yield container, container.streams.video[0]
    except (av.FFmpegError, EOFError) as error:
        reason = getattr(error, "strerror", None) or first_line(error)
        if path.suffix.lower() not in SUFFIXES:
            raise StoveError(
                f"{path} is not in a format of video that can be read ({reason}); save it as an MP4, or see "
                "docs/reference/inputs.md for the others"
            ) from None
        raise StoveError(f"{path} is cut short or is not a video ({reason}); copy or export it again") from None
