"""From sources to clips: cropped and scaled as they stream through to disk, then cut into takes and timed."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from stove_pl.config.limits import MOST_BYTES
from stove_pl.data.cache import Arrays, Spool
from stove_pl.data.clips import PER_STEP, Clips
from stove_pl.data.clocks import Clock, TakeClock, read_clock
from stove_pl.data.framing import Framing
from stove_pl.data.readers.source import Selection, Source, check_limits
from stove_pl.data.recording import Recording, TakeRange, Timing, kept_checks
from stove_pl.data.retiming import Picked, as_filmed, common_step, in_true_time, on_steps, rates_of, timing_of
from stove_pl.data.takes import CHECKS, find_takes
from stove_pl.errors import StoveError
from stove_pl.runtime.frames import release_pages

GREY = 3  # the most that the channels of a grey video differ by, after compression
SLOWED_STRIDE = 1.5  # frames for each picture; fewer come from a change of rate, and more may be slow motion
BLOCK = 256  # frames that are copied at once


class Read(NamedTuple):
    """These frames were read of one source. Each array is (T)."""

    source: Source
    rows: np.ndarray  # among all frames that were read
    indices: np.ndarray  # among the source's
    numbers: np.ndarray
    stamps: np.ndarray

    def only(self, frames: np.ndarray) -> "Read":
        return Read(self.source, self.rows[frames], self.indices[frames], self.numbers[frames], self.stamps[frames])


class Take(NamedTuple):
    """These frames of one source become one clip."""

    read: Read
    video: int
    rate: float  # the video's frames a second, by its own timestamps
    picked: Picked


class Gathered(NamedTuple):
    """These are the clips that some sources give, and how they were cut from those."""

    clips: Clips
    recording: Recording
    notes: list[str]  # on what was left out or changed


def gather(
    sources: list[Source], framing: Framing, selection: Selection, like: Timing | None = None, one_step: bool = True
) -> Gathered:
    """Make a clip for each take of each source. They are grey unless any has colour.

    With `one_step`, each frame stands for a step of time, which is that of `like` if that knows its own. Without it,
    the frames stay as they were filmed.
    """
    _check_room(sum(map(selection.count, sources)), framing)
    frames, reads = _read(sources, framing, selection)
    usable = _usable(reads, selection)
    videos = [video for video, used in zip(_videos(sources), usable, strict=True) if used]
    reads = list(compress(reads, usable))
    sources = [read.source for read in reads]
    pictures, notes = zip(*(_pictures(read, frames, selection) for read in reads), strict=True)
    as_saved = [_clock(read, own, selection) for read, own in zip(reads, pictures, strict=True)]
    clocks = [in_true_time(clock, selection.rate, like) for clock in as_saved]
    known_step = (like and like.step) or selection.skip * common_step(clocks)
    step = known_step or float(selection.skip)
    clocks = [clock if clock.timed else clock.with_step(step / selection.skip) for clock in clocks]

    takes = []
    for read, video, own, clock in zip(reads, videos, pictures, clocks, strict=True):
        rate = round(clock.stride / clock.step / clock.slowed, 6)
        for among, take in zip(own, clock.takes, strict=True):
            picked = on_steps(take, step) if one_step else as_filmed(take, step, selection.skip)
            takes.append(Take(read.only(among[picked.indices]), video, rate, picked))

    said = [note for own in notes for note in own]
    for source, clock in zip(sources, as_saved, strict=True):
        if clock.timed and clock.stride >= SLOWED_STRIDE and not (source.is_clip or selection.rate):
            said.append(
                f"{source.name}: that leaves {1 / clock.step:.4g} pictures a second; if it was slowed down by "
                "repeating frames, give the rate at which it was filmed with --rate"
            )
    if any((np.diff(take.picked.indices) != selection.skip).any() or take.picked.lags.any() for take in takes):
        if with_steps := [source.name for source in sources if set(source.known) - {"ended"}]:
            raise StoveError(
                f"{with_steps[0]} has true states or actions for each frame, so it cannot go from "
                f"{rates_of(clocks)} to {1 / step:.4g}; use clips of one rate"
            )
        said.append(
            f"the videos have {rates_of(clocks)}; all takes are put on one step of time, {1 / step:.4g} a second"
        )
    arrays = _arrays_of(takes, frames, framing, selection.skip, timed=bool(known_step))
    earlier = [source.recording.timing for source in sources if source.recording]
    timing = replace(
        timing_of(clocks[0], step, selection.skip, known=bool(known_step)),
        resampled="clock_lags" in arrays or any(timing.resampled for timing in earlier),
        keep=kept_checks(*selection.keep, *(check for timing in earlier for check in timing.keep)),
    )
    spans = tuple(TakeRange(take.video, int(take.read.numbers[0]), int(take.read.numbers[-1])) for take in takes)
    return Gathered(Clips.checked(sources[0].name, **arrays), Recording(framing, timing, spans), said)


def _read(sources: list[Source], framing: Framing, selection: Selection) -> tuple[np.ndarray, list[Read]]:
    """Read all frames in a row (N, H, W, C), and say which of them are whose."""
    spool, reads, rows, coloured = Spool(), [], 0, False
    for source in sources:
        facts, held = [], source.framing
        for index, frame in selection.frames(source, "reading"):
            pixels = framing.apply(frame.pixels, held)
            coloured = coloured or _has_colour(pixels)
            spool.append(pixels if pixels.shape[2] == 3 else pixels.repeat(3, axis=2))
            facts.append((rows, index, frame.number, frame.time))
            check_limits(source.name, source.size, index + 1)
            _check_room(rows := rows + 1, framing)
        table = np.reshape(facts, (-1, 4))
        own_rows, indices, numbers = table[:, :3].astype(int).T
        reads.append(Read(source, own_rows, indices, numbers, table[:, 3]))
    frames = spool.mapped((rows, *framing.size[::-1], 3))
    return frames if coloured else frames[..., 1:2], reads


def _usable(reads: list[Read], selection: Selection) -> list[bool]:
    """Tell which sources leave two frames. A video must, but of imported takes it is enough that some do."""
    counts = [len(read.rows[:: selection.skip]) for read in reads]
    for read, count in zip(reads, counts, strict=True):
        if count < 2 and (read.source.video is None or max(counts) < 2):
            raise StoveError(
                f"{read.source.name} is too short: it leaves {count} frames; give a longer video, or skip fewer"
            )
    return [count >= 2 for count in counts]


def _has_colour(pixels: np.ndarray) -> bool:
    return pixels.shape[2] == 3 and bool(np.abs(pixels - pixels[..., 1:2].astype(np.int16)).max() > GREY)


def _pictures(read: Read, frames: np.ndarray, selection: Selection) -> tuple[list[np.ndarray], list[str]]:
    """Give each take's indices among the frames that were read, and notes on the other frames."""
    source = read.source
    if source.clock_times is not None:  # an earlier import may have let one picture stand for two steps
        return [np.flatnonzero(np.diff(read.numbers, prepend=-1))], []
    checks = () if source.is_clip else [check for check in CHECKS if check not in selection.keep]
    clock = read.stamps if np.isfinite(read.stamps).all() else read.numbers
    found = find_takes(frames[read.rows[0] : read.rows[-1] + 1], clock, checks)
    return found.frames, [f"{source.name}: {note}" for note in found.notes(read.numbers)]


def _clock(read: Read, takes: list[np.ndarray], selection: Selection) -> Clock:
    """Read a source's clock. One that an earlier import has stored goes before the timestamps."""
    source = read.source
    earlier = source.recording.timing if source.recording else Timing()
    if source.clock_times is not None and earlier.step:
        times = source.clock_times[read.indices[takes[0]]]
        take = replace(TakeClock.steady(times[0], earlier.step, len(times)), times=times)
        return Clock([take], earlier.step, earlier.stride, earlier.skip, earlier.slowed)
    clock = read_clock(read.numbers, read.stamps, takes, steady="gaps" in (*selection.keep, *earlier.keep))
    clock = replace(clock, skip=earlier.skip)
    if clock.timed:
        return clock.with_step(clock.step / earlier.slowed)
    return clock.with_step(earlier.step) if earlier.step else clock


def _videos(sources: list[Source]) -> list[int]:
    """Give an index for each source. The clips of one file that are takes of one video share theirs."""
    keys = [source.video or index for index, source in enumerate(sources)]
    indices = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    return [indices[key] for key in keys]


def _arrays_of(takes: list[Take], frames: np.ndarray, framing: Framing, skip: int, timed: bool) -> Arrays:
    """Give the clips' arrays, from all `frames` that were read. Unless they are `timed`, their clocks only count."""
    lengths = np.array([len(take.read.rows) for take in takes])
    _check_room(len(takes) * int(lengths.max()), framing)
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


def _check_room(frames: int, framing: Framing) -> None:
    if 3 * frames * framing.size[0] * framing.size[1] > MOST_BYTES:
        raise StoveError(f"the frames would pass the limit of {MOST_BYTES >> 30} GiB; lower --size or --length")


def _padded(frames: np.ndarray, takes: list[Take]) -> np.ndarray:
    """Make clips (N, T, H, W, C) from all frames in a row."""
    if len(takes) == 1 and frames.flags.c_contiguous and np.array_equal(takes[0].read.rows, np.arange(len(frames))):
        return frames[None]
    spool, longest = Spool(), max(len(take.read.rows) for take in takes)
    for take in takes:
        for at in range(0, longest, BLOCK):
            block = frames[take.read.rows[at : at + BLOCK]]
            spool.append(block)
            spool.append(np.zeros((min(BLOCK, longest - at) - len(block), *frames.shape[1:]), np.uint8))
            release_pages()
    return spool.mapped((len(takes), longest, *frames.shape[1:]))


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    """Stack arrays (T, ...) of unequal lengths, padded with zeros."""
    if len({array.shape[1:] for array in arrays}) > 1:
        raise StoveError("the videos' true states have different numbers of objects; import them separately")
    longest = max(map(len, arrays))
    return np.stack([np.pad(array, [(0, longest - len(array))] + [(0, 0)] * (array.ndim - 1)) for array in arrays])


def _known(takes: list[Take], framing: Framing, skip: int) -> Arrays:
    """Give the states, actions and rewards that all sources have, for the frames kept and in the new coordinates."""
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
