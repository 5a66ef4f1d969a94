"""Reading the videos that users bring."""

from pathlib import Path

from stove_pl.data.readers import arrays, images, movies, pickles
from stove_pl.data.readers.names import in_natural_order
from stove_pl.data.readers.source import Source
from stove_pl.data.tables import is_table
from stove_pl.errors import StoveError, check_exists

__all__ = ["Source", "one_video", "open_sources"]

# The readers of files that may hold several clips.
ARRAY_READERS = {
    ".npy": arrays.npy,
    ".npz": arrays.npz,
    ".pkl": pickles.authors_pickle,
    ".pickle": pickles.authors_pickle,
}


def open_sources(path: Path) -> list[Source]:
    """Open the clips in a file or folder. Only headers are read, as far as the format allows."""
    path, suffix = path.expanduser(), path.suffix.lower()
    check_exists("the video", path)
    try:
        if path.is_dir():
            return _folder(path)
        if path.stat().st_size == 0:
            raise StoveError(f"{path} is empty; copy or export it again")
        if is_table(path):
            raise StoveError(f"{path} is a table of tracks, and frames are needed here; give a video or a picture")
        if suffix in ARRAY_READERS:
            return ARRAY_READERS[suffix](path)
        return images.animations([path]) if suffix in images.FORMATS else [movies.movie(path)]
    except PermissionError:
        raise StoveError(f"cannot read {path}: permission denied; make it readable") from None


def one_video(sources: list[Source], clip: int, path: Path) -> list[Source]:
    """Choose one of a file's clips, with the other takes of the video that it was imported from."""
    if clip >= len(sources):
        raise StoveError(f"{path} has no clip {clip}; give a --clip from 0 to {len(sources) - 1}")
    return [source for source in sources if source is sources[clip] or source.video == (sources[clip].video or ())]


def _folder(folder: Path) -> list[Source]:
    """Open the frames of one clip, or else videos and folders that are a clip each. Other files are passed over."""
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__"))]
    pictures = [entry for entry in entries if entry.suffix.lower() in images.FORMATS and entry.is_file()]
    stills = [entry for entry in pictures if not images.is_animated(entry)]
    videos = [entry for entry in entries if entry.suffix.lower() in {*movies.SUFFIXES, *ARRAY_READERS}]
    videos += set(pictures) - set(stills)
    if len(stills) > 1 and videos:
        raise StoveError(
            f"{folder} is ambiguous: it holds frames and also {videos[0].name}; keep one kind in it, or name the videos"
        )
    if len(stills) > 1:
        return [images.frame_folder(folder, stills)]
    clips = videos or [entry for entry in entries if entry.is_dir() and not entry.is_symlink()] or stills
    if not clips:
        raise StoveError(f"{folder} holds no frames or videos; give a folder of images, such as PNG or JPEG")
    if set(clips) <= set(pictures):
        return images.animations(in_natural_order(clips))
    return [source for clip in in_natural_order(clips) for source in open_sources(clip)]
