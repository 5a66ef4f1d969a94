"""The user's own clips at `data.path`, which are imported into the cache unless they are a clips file already."""

import logging
from dataclasses import fields
from pathlib import Path

import numpy as np

from stove_pl.config.schema import DataConfig, VideoConfig
from stove_pl.data.cache import Arrays, cached, code_digest
from stove_pl.data.clips import Clips
from stove_pl.data.clips_file import clips_digest, is_clips_file, read_clips, read_recording
from stove_pl.data.clocks import read_clock, steady_step
from stove_pl.data.recording import Recording
from stove_pl.data.tables import tables_in
from stove_pl.errors import StoveError, check_exists
from stove_pl.runtime.files import digest, file_digest

log = logging.getLogger(__name__)


class OwnClips:
    """It reads the clips file, the video or the table at `data.path`, as `data.video` cuts it."""

    def __init__(self, config: DataConfig) -> None:
        assert config.path is not None
        self.path, self.cuts = Path(config.path).expanduser(), config.video
        self.points = config.points if tables_in(self.path) else ()  # in a video, they are for the tracker
        self.is_video = not is_clips_file(self.path) or self.cuts != VideoConfig()

    def digest(self) -> str:
        """Name the clips' content."""
        if not self.is_video:
            return clips_digest(self.path)
        check_exists("the video", self.path)
        files = sorted(self.path.rglob("*")) if self.path.is_dir() else [self.path]
        try:
            content = [(str(file.relative_to(self.path)), file_digest(file)) for file in files if file.is_file()]
        except OSError as error:
            raise StoveError(f"cannot read {error.filename} ({error.strerror}); make it readable") from None
        return digest([content, self.cuts.model_dump(mode="json"), *self.points])

    def read(self) -> tuple[Clips, Recording | None]:
        """Give the clips, and where they lie in their video if they were cut from one."""
        if not self.is_video:
            clips, recording = read_clips(self.path), read_recording(self.path)
            if recording is None or not _has_mixed_rates(clips):
                return clips, recording
        arrays = cached("video", [self.digest(), code_digest(Path(__file__).parent)], self._imported)
        clips = Clips(**{f.name: arrays[f.name] for f in fields(Clips) if f.name in arrays})
        return clips, Recording.from_plain(arrays)

    def _imported(self) -> Arrays:
        from stove_pl.data.importing import read_videos, summary

        clips, recording, lines = read_videos([self.path], self.cuts, self.points)
        log.info("%s\nThat gives %s.", "\n".join(lines), summary(clips, recording.framing))
        return clips.arrays | {name: np.array(value) for name, value in recording.as_plain().items()}


def _has_mixed_rates(clips: Clips) -> bool:
    """Tell whether a file of format 2, which took any frames for steps, must be imported again."""
    if clips.clock_times is not None or clips.source_times is None or clips.source_frames is None:
        return False
    takes = zip(clips.source_frames, clips.source_times, clips.lengths, strict=True)
    clocks = [read_clock(numbers[:n], stamps[:n], [np.arange(n)]) for numbers, stamps, n in takes if n > 1]
    return steady_step([clock.takes[0] for clock in clocks if clock.timed]) is None
