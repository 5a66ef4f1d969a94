"""MP4 and the other common video files, through PyAV."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stove_pl.data.readers.source import Source, check_limits
from stove_pl.errors import StoveError, first_line

SUFFIXES = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mpeg", ".ts", ".mts", ".ogv", ".wmv", ".flv"}
# Only containers that hold their own frames: a playlist in disguise could name other files or addresses.
CONTAINERS = "mov,matroska,avi,mpeg,mpegts,mpegvideo,ogg,asf,flv"
log = logging.getLogger(__name__)


def movie(path: Path) -> Source:
    with _opened(path) as (container, stream):
        count, rate = stream.frames or None, float(stream.average_rate or 0) or None
        check_limits(str(path), (stream.width, stream.height), count or 0)
        first = next(container.decode(stream), None)
        if first is None:
            raise StoveError(f"{path} has no frames; export it again")
        # Pixels need not be square, and a phone stores its frames unturned.
        width, height = round(first.width * (stream.sample_aspect_ratio or 1)), first.height
        turns = round(first.rotation / 90) % 4
        seconds = container.duration / 1e6 if container.duration and len(container.streams) == 1 else None

    def frames() -> Iterator[np.ndarray]:
        packets, times = 0, []
        with _opened(path) as (container, stream):
            for packet in container.demux(stream):
                packets += packet.size > 0
                if packet.is_corrupt:
                    raise EOFError("a frame is damaged")
                for frame in packet.decode():
                    times.append(frame.time or 0.0)
                    yield np.rot90(frame.to_ndarray(format="rgb24", width=width, height=height), turns)
            steps = np.diff(times)
            early = seconds and len(steps) and times[-1] - times[0] < 0.95 * seconds - 3 * steps.max()
            if (packets < count and path.suffix.lower() != ".avi") if count else early:
                raise EOFError(f"it ends after {len(times)} frames")
        if len(steps) and (abs(steps - np.median(steps)) > 0.4 * np.median(steps)).mean() > 0.02:
            log.warning("%s has an uneven frame rate, which looks like forces; export it at a constant one.", path)

    return Source(str(path), (height, width) if turns % 2 else (width, height), count, frames, rate)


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
        raise StoveError(f"{path} is cut short or is not a video ({reason}); copy or export it again") from None
