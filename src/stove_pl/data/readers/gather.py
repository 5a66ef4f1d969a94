"""From sources to clips: cropped and scaled as they stream through to disk, then cut into takes and timed."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from stove_pl.data.cache import Spool
from stove_pl.data.clips import Clips
from stove_pl.data.clocks import Clock, TakeClock, read_clock
from stove_pl.data.framing import Framing
from stove_pl.data.readers.source import Selection, Source, check_limits
from stove_pl.data.readers.stacking import Read, Take, arrays_of, check_room
from stove_pl.data.recording import Recording, Span, Timing, kept_checks
from stove_pl.data.retiming import as_filmed, common_step, in_true_time, on_steps, rates_of, timing_of
from stove_pl.data.takes import CHECKS, find_takes
from stove_pl.errors import StoveError

GREY = 3  # the most that the channels of a grey video differ by, after compression
SLOWED_STRIDE = 1.5  # frames for each picture; fewer come from a change of rate, and more may be slow motion


class Gathered(NamedTuple):
    clips: Clips
    recording: Recording
    notes: list[str]  # on what was left out or changed


def gather(
    sources: list[Source], framing: Framing, selection: Selection, like: Timing | None = None, one_step: bool = True
) -> Gathered:
    """A clip for each take of each source. They are grey unless any has colour.

    With `one_step`, each frame stands for a step of time, which is that of `like` if that knows its own. Without it,
    the frames stay as they were filmed.
    """
    check_room(sum(map(selection.count, sources)), framing)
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
    arrays = arrays_of(takes, frames, framing, selection.skip, timed=bool(known_step))
    earlier = [source.recording.timing for source in sources if source.recording]
    timing = replace(
        timing_of(clocks[0], step, selection.skip, known=bool(known_step)),
        resampled="clock_lags" in arrays or any(timing.resampled for timing in earlier),
        keep=kept_checks(*selection.keep, *(check for timing in earlier for check in timing.keep)),
    )
    spans = tuple(Span(take.video, int(take.read.numbers[0]), int(take.read.numbers[-1])) for take in takes)
    return Gathered(Clips.checked(sources[0].name, **arrays), Recording(framing, timing, spans), said)


def _read(sources: list[Source], framing: Framing, selection: Selection) -> tuple[np.ndarray, list[Read]]:
    """All frames in a row (N, H, W, C), and which of them are whose."""
    spool, reads, rows, coloured = Spool(), [], 0, False
    for source in sources:
        facts, held = [], source.framing
        for index, frame in selection.frames(source, "reading"):
            pixels = framing.apply(frame.pixels, held)
            coloured = coloured or _has_colour(pixels)
            spool.append(pixels.repeat(3 // pixels.shape[2], axis=2))
            facts.append((rows, index, frame.number, frame.time))
            check_limits(source.name, source.size, index + 1)
            check_room(rows := rows + 1, framing)
        table = np.reshape(facts, (-1, 4))
        own_rows, indices, numbers = table[:, :3].astype(int).T
        reads.append(Read(source, own_rows, indices, numbers, table[:, 3]))
    frames = spool.mapped((rows, *framing.size[::-1], 3))
    return frames if coloured else frames[..., 1:2], reads


def _usable(reads: list[Read], selection: Selection) -> list[bool]:
    """Which sources leave two frames. A video must, but of imported takes it is enough that some do."""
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
    """For each take, the indices of its pictures among the frames that were read; and notes on the others."""
    source = read.source
    if source.clock_times is not None:  # an earlier import may have let one picture stand for two steps
        return [np.flatnonzero(np.diff(read.numbers, prepend=-1))], []
    checks = () if source.is_clip else [check for check in CHECKS if check not in selection.keep]
    clock = read.stamps if np.isfinite(read.stamps).all() else read.numbers
    found = find_takes(frames[read.rows[0] : read.rows[-1] + 1], clock, checks)
    return found.frames, [f"{source.name}: {note}" for note in found.notes(read.numbers)]


def _clock(read: Read, takes: list[np.ndarray], selection: Selection) -> Clock:
    """The clock that an earlier import has stored goes before the timestamps."""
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
    """An index for each source. The clips of one file that are takes of one video share theirs."""
    keys = [source.video or index for index, source in enumerate(sources)]
    indices = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    return [indices[key] for key in keys]
