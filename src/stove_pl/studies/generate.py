"""`stove generate`: a scene's clips, as a file."""

from pathlib import Path

from stove_pl.config.presets import Preset
from stove_pl.data.clips_file import check_new_file, write_clips
from stove_pl.data.scenes import generate
from stove_pl.errors import StoveError
from stove_pl.training.configure import configure


def write_split(presets: list[Preset], split: str, out: str | Path) -> tuple[int, ...]:
    """Write the same clips that a run with these settings would use, and give the shape of their frames."""
    data, out = configure(*presets).data, check_new_file(out)
    if data.scene is None:
        raise StoveError("there is no scene to generate; name one, such as 'gravity' or 'billiards'")
    clips = generate(data.scene, split, getattr(data, split), data.length, data.seed)
    write_clips(out, clips)
    return clips.frames.shape
