"""From sources to clips: cropped, scaled and thinned out as they stream through to disk."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from stove_pl.data import Clips
from stove_pl.data.framing import Framing
from stove_pl.data.readers.source import Source, check_limits
from stove_pl.data.spool import MOST_BYTES, Spool
from stove_pl.errors import StoveError

GREY = 3  # the most that the channels of a grey video differ by, after compression
BLOCK = 256  # frames


def gather(sources: list[Source], framing: Framing, start: int = 0, length: int | None = None) -> Clips:
    """At most `length` frames of each source, from its frame `start` on. They are grey unless any has colour."""
    (width, height), skip = framing.size, framing.skip
    kept = slice(start, None if length is None else start + (length - 1) * skip + 1, skip)
    _check_room(len(sources) * max(len(range(source.count or 0)[kept]) for source in sources), framing)
    spool, lengths, coloured = Spool(), [], False
    for source in sources:
        lengths.append(0)
        for frame in map(framing.apply, islice(source.frames(), kept.start, kept.stop, skip)):
            coloured = coloured or (
                frame.shape[2] == 3 and np.abs(frame - frame[..., 1:2].astype(np.int16)).max() > GREY
            )
            spool.append(frame.repeat(3 // frame.shape[2], axis=2))
            lengths[-1] += 1
            check_limits(source.name, source.size, lengths[-1])
            _check_room(len(sources) * lengths[-1], framing)
        if lengths[-1] < 2:
            raise StoveError(
                f"{source.name} is too short: it leaves {lengths[-1]} frames; give a longer video, or skip fewer"
            )
    frames = spool.mapped((sum(lengths), height, width, 3))[..., slice(None) if coloured else slice(1, 2)]
    known = _known(sources, framing, kept, lengths)
    return Clips.checked(sources[0].name, frames=_padded(frames, lengths), lengths=lengths, **known)


def _check_room(frames: int, framing: Framing) -> None:
    if 3 * frames * framing.size[0] * framing.size[1] > MOST_BYTES:
        raise StoveError(
            f"the clips would pass the limit of {MOST_BYTES >> 30} GiB; lower --size or --length, or raise --skip"
        )


def _padded(frames: np.ndarray, lengths: list[int]) -> np.ndarray:
    """Clips (N, T, H, W, C) from their frames in a row."""
    spool, longest = Spool(), max(lengths)
    for clip in np.split(frames, np.cumsum(lengths)[:-1]):
        for part in (clip, np.broadcast_to(np.uint8(0), (longest - len(clip), *clip.shape[1:]))):
            for at in range(0, len(part), BLOCK):
                spool.append(part[at : at + BLOCK])
    return spool.mapped((len(lengths), longest, *frames.shape[1:]))


def _known(sources: list[Source], framing: Framing, kept: slice, lengths: list[int]) -> dict[str, np.ndarray]:
    """The states, actions and rewards that all sources have, for the frames kept and in the new coordinates."""
    shared = {
        name: [source.known[name] for source in sources]
        for name in sources[0].known
        if all(name in s.known for s in sources)
    }
    if framing.skip > 1 and {"actions", "rewards"} & set(shared):
        raise StoveError(
            f"{sources[0].name} has an action or reward for every frame, so none can be skipped; leave out --skip"
        )

    def stacked(arrays: Iterable[np.ndarray], fewer: int = 0) -> np.ndarray:
        cut = [array[kept][: n - fewer] for array, n in zip(arrays, lengths, strict=True)]
        if len({array.shape[1:] for array in cut}) > 1:
            raise StoveError("the videos' true states have different numbers of objects; import them separately")
        return np.stack([np.pad(a, [(0, max(lengths) - fewer - len(a))] + [(0, 0)] * (a.ndim - 1)) for a in cut])

    known: dict[str, np.ndarray] = {
        name: stacked(shared[name], fewer=1) for name in ("actions", "rewards") if name in shared
    }
    whole = [Framing(source.size, (0, 0, *source.size), 1) for source in sources]
    if "positions" in shared:
        known["positions"] = framing.from_pixels(stacked(map(Framing.to_pixels, whole, shared["positions"])))
    if "velocities" in shared:
        zoom = np.array([max(source.size) for source in sources]).reshape(-1, 1, 1, 1) / max(framing.crop[2:])
        known["velocities"] = stacked(shared["velocities"]) * zoom * framing.skip
    if "ended" in shared:
        known["ended"] = np.array(shared["ended"]) * [
            kept.start + n == s.count for s, n in zip(sources, lengths, strict=True)
        ]
    return known
