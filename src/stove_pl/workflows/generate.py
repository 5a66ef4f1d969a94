"""`stove generate`: write one split of a scene to a clips file."""

from collections.abc import Sequence
from pathlib import Path

from stove_pl.config.presets import Preset
from stove_pl.data import scenes, write_clips
from stove_pl.data.clips import check_new_file
from stove_pl.errors import StoveError
from stove_pl.workflows.configure import configure


def generate(presets: Sequence[Preset], split: str, out: str | Path) -> tuple[int, ...]:
    """Write the same clips that a run with these presets would use, and give the shape of their frames."""
    out, data = check_new_file(out), configure(*presets).data
    if data.scene is None:
        raise StoveError("there is no scene to generate; name one, such as 'gravity' or 'billiards'")
    clips = scenes.generate(data.scene, split, getattr(data, split), data.length, data.seed)
    write_clips(out, clips)
    return clips.frames.shape
