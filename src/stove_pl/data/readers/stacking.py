"""The arrays of `Clips` for some takes, padded to one length."""

from typing import NamedTuple

import numpy as np

from stove_pl.config.limits import MOST_BYTES
from stove_pl.data.cache import Arrays, Spool
from stove_pl.data.clips import PER_STEP
from stove_pl.data.framing import Framing
from stove_pl.data.readers.source import Source
from stove_pl.data.retiming import Picked
from stove_pl.errors import StoveError
from stove_pl.runtime.memory import release_pages

BLOCK = 256  # frames


class Read(NamedTuple):
    """Frames that were read of one source. Each array is (T)."""

    source: Source
    rows: np.ndarray  # among all frames that were read
    indices: np.ndarray  # among the source's
    numbers: np.ndarray
    stamps: np.ndarray

    def only(self, frames: np.ndarray) -> "Read":
        return Read(self.source, self.rows[frames], self.indices[frames], self.numbers[frames], self.stamps[frames])


class Take(NamedTuple):
    read: Read
    video: int
    rate: float  # the video's frames a second, by its own timestamps
    picked: Picked


def arrays_of(takes: list[Take], frames: np.ndarray, framing: Framing, skip: int, timed: bool) -> Arrays:
    """`frames` are all that were read. Unless the takes are `timed`, their clocks only count."""
    lengths = np.array([len(take.read.rows) for take in takes])
    check_room(len(takes) * int(lengths.max()), framing)
    arrays = {"lengths": lengths, "source_videos": np.array([take.video for take in takes])}
    arrays["source_frames"] = _stacked([take.read.numbers for take in takes])
    if all(np.isfinite(take.read.stamps).all() for take in takes):
        arrays["source_times"] = _stacked([take.read.stamps for take in takes])
        arrays["source_rates"] = np.array([take.rate for take in takes])
    if timed:
        arrays["clock_times"] = _stacked([take.picked.times for take in takes])
    if any(take.picked.lags.any() for take in takes):
        arrays["clock_lags"] = _stacked([take.picked.lags for take in takes])
    return arrays | _known(takes, framing, skip) | {"frames": _padded(frames, takes)}


def check_room(frames: int, framing: Framing) -> None:
    if 3 * frames * framing.size[0] * framing.size[1] > MOST_BYTES:
        raise StoveError(f"the frames would pass the limit of {MOST_BYTES >> 30} GiB; lower --size or --length")


def _padded(frames: np.ndarray, takes: list[Take]) -> np.ndarray:
    """Clips (N, T, H, W, C) from all frames in a row."""
    spool, longest = Spool(), max(len(take.read.rows) for take in takes)
    for take in takes:
        for at in range(0, longest, BLOCK):
            block = frames[take.read.rows[at : at + BLOCK]]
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


def _known(takes: list[Take], framing: Framing, skip: int) -> Arrays:
    """The states, actions and rewards that all sources have, for the frames kept and in the new coordinates."""
    reads = [take.read for take in takes]
    sources = [read.source for read in reads]
    shared = {name for name in sources[0].known if all(name in source.known for source in sources)}
    if skip > 1 and {"actions", "rewards"} & shared:
        raise StoveError(
            f"{sources[0].name} has an action or reward for every frame, so none can be skipped; leave out --skip"
        )
    if "actions" in shared and len({source.known["actions"].shape[1:] for source in sources}) > 1:
        raise StoveError("these videos have different kinds of actions; import only those of one task together")

    def kept(name: str, frames: slice = slice(None)) -> list[np.ndarray]:
        return [read.source.known[name][read.indices[frames]] for read in reads]

    known: dict[str, np.ndarray] = {name: _stacked(kept(name, slice(-1))) for name in PER_STEP if name in shared}
    held = [source.framing for source in sources]
    if "positions" in shared:
        known["positions"] = framing.from_pixels(_stacked(list(map(Framing.to_pixels, held, kept("positions")))))
        known |= {name: _stacked(kept(name)) for name in ("present", "visible") if name in shared}
    if "velocities" in shared:
        zoom = np.array([own.coordinate for own in held]).reshape(-1, 1, 1, 1) / framing.coordinate
        known["velocities"] = _stacked(kept("velocities")) * zoom * skip
    if "ended" in shared:
        known["ended"] = np.array([r.source.known["ended"] * (r.indices[-1] + 1 == r.source.count) for r in reads])
    return known
