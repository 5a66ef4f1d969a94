"""`stove generate`: write one split of a scene to a clips file."""

from pathlib import Path

from stove_pl.config.schema import DataConfig
from stove_pl.data import scenes, write_clips
from stove_pl.data.clips_file import check_new_file
from stove_pl.errors import StoveError


def generate(data: DataConfig, split: str, out: str | Path) -> tuple[int, ...]:
    """Write the same clips that a run with these settings would use, and give the shape of their frames."""
    out = check_new_file(out)
    if data.scene is None:
        raise StoveError("there is no scene to generate; name one, such as 'gravity' or 'billiards'")
    clips = scenes.generate(data.scene, split, getattr(data, split), data.length, data.seed)
    write_clips(out, clips)
    return clips.frames.shape
