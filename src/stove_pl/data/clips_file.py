"""The clips format: videos in one `.npz`, with whatever else is known about them."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from stove_pl.data.cache import cached, code_digest
from stove_pl.data.clips import OTHER_ARRAYS, Clips
from stove_pl.data.npz import mapped_member, open_npz
from stove_pl.data.recording import FIRST_NAMES, NAMES, Recording
from stove_pl.data.tables import is_table
from stove_pl.errors import StoveError, check_exists
from stove_pl.runtime.files import atomic_write, file_digest

CLIPS_FORMAT = 3


def check_new_file(path: str | Path) -> Path:
    """Check the place where a command is about to write clips."""
    path = Path(path).expanduser()
    if path.suffix.lower() != ".npz":
        raise StoveError(f"clips are .npz files; did you mean --out {path.parent / path.stem}.npz?")
    if path.exists():
        raise StoveError(f"{path} exists; delete it or choose another --out")
    return path


def write_clips(path: str | Path, clips: Clips, recording: Recording | None = None) -> None:
    """Write clips to a compressed `.npz` file, which appears whole or not at all.

    `recording` says how they were cut from a video, if they were.
    """
    recorded = recording.as_plain() if recording else {}
    arrays: dict[str, Any] = clips.arrays | {"format": np.array(CLIPS_FORMAT)} | recorded
    if clips.frames.shape[-1] == 1:
        arrays["frames"] = clips.frames[..., 0]
    with atomic_write(Path(path)) as file:
        np.savez_compressed(file, **arrays)


def is_clips_file(path: Path) -> bool:
    """Tell whether a file is meant as clips: an archive that is no table of tracks."""
    is_archive = path.suffix.lower() == ".npz" or zipfile.is_zipfile(path.expanduser())
    return is_archive and not is_table(path.expanduser())


def clips_digest(path: str | Path) -> str:
    """Name the file's content."""
    path = Path(path).expanduser()
    check_exists("the clips file", path)
    try:
        return file_digest(path)
    except OSError as error:
        raise StoveError(f"cannot read {path} ({error.strerror}); give the path of an .npz clips file") from None


def read_clips(path: str | Path) -> Clips:
    """Read a clips file, mapped from disk. NumPy cannot map an `.npz`, so it is unpacked into the cache once."""
    key = [clips_digest(path), code_digest(Clips, mapped_member)]
    return Clips(**cached("clips", key, lambda: _unpack(Path(path).expanduser()).arrays))


def read_recording(path: str | Path) -> Recording | None:
    """Read how the clips were cut from their source, if they were imported."""
    with open_npz(Path(path).expanduser()) as (archive, names):
        if not set(names) >= FIRST_NAMES:
            return None
        return Recording.from_plain({name: mapped_member(archive, name) for name in NAMES if name in names})


def check_format(path: Path, archive: zipfile.ZipFile, names: list[str]) -> None:
    """Refuse an archive that a newer release has written."""
    if "format" in names and (version := int(mapped_member(archive, "format"))) > CLIPS_FORMAT:
        raise StoveError(f"{path} has clips format {version}, from a newer stove-pl; upgrade to read it")


def _unpack(path: Path) -> Clips:
    with open_npz(path) as (archive, names):
        check_format(path, archive, names)
        arrays = {name: mapped_member(archive, name) for name in ("frames", *OTHER_ARRAYS) if name in names}
    return Clips.checked(str(path), **arrays)
