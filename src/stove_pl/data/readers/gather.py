"""From sources to clips: cropped and scaled as they stream through to disk, then cut into takes and thinned out."""

import sys
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from stove_pl.config.limits import MOST_BYTES
from stove_pl.data.clips import PER_STEP, Clips
from stove_pl.data.framing import Framing
from stove_pl.data.readers.source import Frame, Source, check_limits
from stove_pl.data.spool import Spool
from stove_pl.data.takes import CHECKS, find_takes
from stove_pl.data.takes.jumps import gaps
from stove_pl.errors import StoveError
from stove_pl.runtime.memory import release_pages
from stove_pl.runtime.progress import frame_by_frame

GREY = 3  # the most that the channels of a grey video differ by, after compression
BLOCK = 256  # frames


@dataclass(frozen=True)
class Selection:
    """Which frames of each source are wanted."""

    start: int = 0  # the source's number of the first
    length: int | None = None  # at most so many, after skipping
    keep: Collection[str] = ()  # of CHECKS: what is not to be looked for

    def frames(self, source: Source, skip: int, label: str) -> Iterator[tuple[int, Frame]]:
        """With their indices among the source's. Those that will be skipped are still among them."""
        wanted = ((index, frame) for index, frame in enumerate(source.stream()) if frame.number >= self.start)
        return frame_by_frame(islice(wanted, self._most(skip)), label, self.count(source, skip) or None)

    def count(self, source: Source, skip: int) -> int:
        """Of `frames`, as far as the header tells."""
        return len(range(source.count or 0)[self.start :][: self._most(skip)])

    def _most(self, skip: int) -> int | None:
        return None if self.length is None else min((self.length - 1) * skip + 1, sys.maxsize)


@dataclass(frozen=True)
class Take:
    source: Source
    video: int  # the source's index
    indices: np.ndarray  # (T): of its frames among the source's
    rows: np.ndarray  # (T): and among all that were read


def gather(sources: list[Source], framing: Framing, selection: Selection) -> tuple[Clips, list[str]]:
    """A clip for each take of each source, and notes on what was left out. They are grey unless any has colour."""
    _check_room(sum(selection.count(source, framing.skip) for source in sources), framing)
    frames, stamps = _read(sources, framing, selection)
    videos, indices, numbers = stamps[:, :3].astype(int).T
    times, takes, notes = stamps[:, 3], [], []
    bounds = videos.searchsorted(np.arange(len(sources) + 1))
    for video, source in enumerate(sources):
        own = slice(*bounds[video : video + 2])
        if (count := len(numbers[own][:: framing.skip])) < 2:
            raise StoveError(
                f"{source.name} is too short: it leaves {count} frames; give a longer video, or skip fewer"
            )
        checks = () if source.is_clip else [check for check in CHECKS if check not in selection.keep]
        found = find_takes(frames[own], times[own] if np.isfinite(times[own]).all() else numbers[own], checks)
        notes += [f"{source.name}: {note}" for note in found.notes(numbers[own])]
        takes += [
            Take(source, video, indices[own][f[:: framing.skip]], own.start + f[:: framing.skip]) for f in found.frames
        ]

    lengths = [len(take.rows) for take in takes]
    _check_room(len(takes) * max(lengths), framing)
    arrays = {"source_frames": _stacked([numbers[take.rows] for take in takes])}
    arrays["source_videos"] = np.array([take.video for take in takes])
    if np.isfinite(times).all():
        arrays["source_times"] = _stacked([times[take.rows] for take in takes])
        rates = [
            (source.is_clip and source.rate) or _rate(times[videos == video]) for video, source in enumerate(sources)
        ]
        arrays["source_rates"] = np.array(rates)[arrays["source_videos"]]
    arrays |= _known(takes, framing)
    return Clips.checked(sources[0].name, frames=_padded(frames, takes), lengths=lengths, **arrays), notes


def _read(sources: list[Source], framing: Framing, selection: Selection) -> tuple[np.ndarray, np.ndarray]:
    """All frames in a row (N, H, W, C), and for each its source, its index there, its number and its time, (N, 4)."""
    spool, stamps, coloured = Spool(), [], False
    for video, source in enumerate(sources):
        for index, frame in selection.frames(source, framing.skip, "reading"):
            pixels = framing.apply(frame.pixels)
            coloured = coloured or _has_colour(pixels)
            spool.append(pixels.repeat(3 // pixels.shape[2], axis=2))
            stamps.append((video, index, frame.number, frame.time))
            check_limits(source.name, source.size, index + 1)
            _check_room(len(stamps), framing)
    frames = spool.mapped((len(stamps), *framing.size[::-1], 3))
    return frames if coloured else frames[..., 1:2], np.array(stamps).reshape(-1, 4)


def _has_colour(pixels: np.ndarray) -> bool:
    return pixels.shape[2] == 3 and bool(np.abs(pixels - pixels[..., 1:2].astype(np.int16)).max() > GREY)


def _rate(times: np.ndarray) -> float:
    """Frames a second between the gaps. A header's rate is an average over those too."""
    step = np.diff(times)[~gaps(times)[1:]].mean()
    return round(1 / step, 6) if step > 0 else 0.0


def _check_room(frames: int, framing: Framing) -> None:
    if 3 * frames * framing.size[0] * framing.size[1] > MOST_BYTES:
        raise StoveError(f"the frames would pass the limit of {MOST_BYTES >> 30} GiB; lower --size or --length")


def _padded(frames: np.ndarray, takes: list[Take]) -> np.ndarray:
    """Clips (N, T, H, W, C) from all frames in a row."""
    spool, longest = Spool(), max(len(take.rows) for take in takes)
    for take in takes:
        for at in range(0, longest, BLOCK):
            block = frames[take.rows[at : at + BLOCK]]
            spool.append(block)
            spool.append(np.zeros((min(BLOCK, longest - at) - len(block), *frames.shape[1:]), np.uint8))
            release_pages()
    return spool.mapped((len(takes), longest, *frames.shape[1:]))


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    """Arrays (T, ...) of unequal lengths, padded with zeros."""
    if len({array.shape[1:] for array in arrays}) > 1:
        raise StoveError("the videos' true states have different numbers of objects; import them separately")
    longest = max(map(len, arrays))
    return np.stack([np.pad(array, [(0, longest - len(array))] + [(0, 0)] * (array.ndim - 1)) for array in arrays])


def _known(takes: list[Take], framing: Framing) -> dict[str, np.ndarray]:
    """The states, actions and rewards that all sources have, for the frames kept and in the new coordinates."""
    sources = [take.source for take in takes]
    shared = {name for name in sources[0].known if all(name in source.known for source in sources)}
    if framing.skip > 1 and {"actions", "rewards"} & shared:
        raise StoveError(
            f"{sources[0].name} has an action or reward for every frame, so none can be skipped; leave out --skip"
        )
    if "actions" in shared and len({source.known["actions"].shape[1:] for source in sources}) > 1:
        raise StoveError("these videos have different kinds of actions; import only those of one task together")

    def kept(name: str, frames: slice = slice(None)) -> list[np.ndarray]:
        return [take.source.known[name][take.indices[frames]] for take in takes]

    known: dict[str, np.ndarray] = {name: _stacked(kept(name, slice(-1))) for name in PER_STEP if name in shared}
    whole = [Framing(source.size, (0, 0, *source.size), 1) for source in sources]
    if "positions" in shared:
        known["positions"] = framing.from_pixels(_stacked(list(map(Framing.to_pixels, whole, kept("positions")))))
        known |= {name: _stacked(kept(name)) for name in ("present", "visible") if name in shared}
    if "velocities" in shared:
        zoom = np.array([max(source.size) for source in sources]).reshape(-1, 1, 1, 1) / max(framing.crop[2:])
        known["velocities"] = _stacked(kept("velocities")) * zoom * framing.skip
    if "ended" in shared:
        known["ended"] = np.array([t.source.known["ended"] * (t.indices[-1] + 1 == t.source.count) for t in takes])
    return known
