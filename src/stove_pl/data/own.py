"""The clips at `data.path`: those of a clips file, or those of a video, which is imported into the cache."""

import logging
import zipfile
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from stove_pl.config.schema import DataConfig, VideoConfig
from stove_pl.data.cache import Arrays, cached, code_digest
from stove_pl.data.clips import Clips
from stove_pl.data.clips_file import clips_digest, read_clips, read_framing
from stove_pl.data.framing import Framing
from stove_pl.errors import StoveError, missing_path
from stove_pl.runtime.files import digest, file_digest

log = logging.getLogger(__name__)


class OwnClips:
    def __init__(self, config: DataConfig) -> None:
        assert config.path is not None
        self.path, self.cuts = Path(config.path).expanduser(), config.video
        is_file = self.path.suffix.lower() == ".npz" or zipfile.is_zipfile(self.path)
        self.is_video = not is_file or self.cuts != VideoConfig()

    def digest(self) -> str:
        """A name for their content."""
        if not self.is_video:
            return clips_digest(self.path)
        if not self.path.exists():
            raise missing_path("the video", self.path)
        files = sorted(self.path.rglob("*")) if self.path.is_dir() else [self.path]
        try:
            content = [(str(file.relative_to(self.path)), file_digest(file)) for file in files if file.is_file()]
        except OSError as error:
            raise StoveError(f"cannot read {error.filename} ({error.strerror}); make it readable") from None
        return digest([content, self.cuts.model_dump(mode="json")])

    def read(self) -> tuple[Clips, Framing | None]:
        if not self.is_video:
            return read_clips(self.path), read_framing(self.path)
        arrays = cached("video", [self.digest(), code_digest(Path(__file__).parent)], self._imported)
        return Clips(**{f.name: arrays[f.name] for f in fields(Clips) if f.name in arrays}), Framing.from_arrays(arrays)

    def _imported(self) -> Arrays:
        from stove_pl.data.importing import read_videos, summary

        clips, framing, lines = read_videos([self.path], self.cuts, scouting=True)
        log.info("%s\nThat gives %s.", "\n".join(lines), summary(clips, framing))
        return clips.arrays | {name: np.array(value) for name, value in asdict(framing).items()}
