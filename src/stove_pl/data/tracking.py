"""From a video to its table of tracks, with no model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from stove_pl.config.limits import MOST_MATCHED
from stove_pl.config.schema import VideoConfig
from stove_pl.data.clips import Clips
from stove_pl.data.cutting import check_size, framing_of, region_of, selection_of
from stove_pl.data.marks import Mark, anchors_in
from stove_pl.data.readers import Source
from stove_pl.data.readers.gather import gather
from stove_pl.data.recording import Recording, Units
from stove_pl.data.tables.table import completed, rates_of_change
from stove_pl.data.takes.changes import runs
from stove_pl.errors import StoveError
from stove_pl.numerics.outlines import Outline, as_pairs
from stove_pl.perception.footage.anchors import corrected, pointed
from stove_pl.perception.footage.background import first_background
from stove_pl.perception.footage.discovery import Discovery, NothingMoves, decided, proposed
from stove_pl.perception.footage.proposals import crowd
from stove_pl.perception.footage.settings import DEFAULTS, Settings
from stove_pl.perception.footage.stabilising import stabilised
from stove_pl.perception.footage.tracks import Track, doubts, noise_of
from stove_pl.perception.shapes.discovery import discover_shapes, frames_needed
from stove_pl.perception.shapes.poses import TRUSTED, Poses, Shape

FEWEST = 5  # frames that a video must have
SIDE = 640  # pixels on the longer side, at which a video is tracked
LARGEST_TRACKED_SIDE = 2048  # the most pixels that can be asked for instead
LISTED = 6  # stretches of frames in one message


@dataclass(frozen=True)
class Tracked:
    """This is a video's table of tracks, with what else the tracker has to say of it."""

    table: pd.DataFrame
    radii: dict[int, float]  # of each object, in the source's pixels
    doubts: list[str]
    notes: list[str]  # on frames that were left out
    plane: np.ndarray | None = None  # each row's place in the plane's pixels, without the camera's shake
    outlines: dict[int, Outline] = field(default_factory=dict)  # of each object of a video, in the source's pixels


class Followed(NamedTuple):
    """This is one object in the N frames that it is present in. Lengths are in the clips' pixels."""

    frames: np.ndarray  # (N): indices among the clips' real frames
    places: np.ndarray  # (N, 2): from the centre of the first pixel
    shakes: np.ndarray  # (N, 2): the camera's
    angles: np.ndarray  # (N)
    visible: np.ndarray  # (N)
    deviations: np.ndarray  # (N)
    outline: Outline
    radius: float


def track_video(
    sources: list[Source],
    cuts: VideoConfig,
    points: Sequence[Mark] = (),
    anchors: Sequence[Mark] = (),
) -> Tracked:
    """Track the takes of one video. If nothing is found in a large one, it is tried again at twice the size."""
    first, held = sources[0], sources[0].framing
    region = region_of(cuts, held)
    whole = round(held.scale * max(region[2:]))
    check_size(cuts, LARGEST_TRACKED_SIDE)
    for size in [cuts.size] if cuts.size else dict.fromkeys([min(whole, SIDE), min(whole, 2 * SIDE)]):
        framing = framing_of(cuts, held, region, size)
        clips, recording, notes = gather(sources, framing, selection_of(cuts), one_step=False)
        takes, frames = clips.real_frames()
        if len(frames) < FEWEST:
            reason = "; ".join(notes) or "give a longer one"
            raise StoveError(
                f"{first.name} is too short: it leaves {len(frames)} frames, and {FEWEST} are needed; {reason}"
            )
        wanted, passed = anchors_in(clips, framing, points, "--point"), anchors_in(clips, framing, anchors, "--anchor")
        pictures = [clips.frames[at] for at in zip(takes, frames, strict=True)]
        if not (points or anchors) and (shapes := _shapes_in(clips)):
            return _tabulated(dict(enumerate(shapes)), clips, recording, [], notes)
        background = first_background(pictures, DEFAULTS)
        if not points:
            _refuse_a_crowd([pictures[0], pictures[len(pictures) // 2], pictures[-1]], background)
        found = decided(proposed(pictures, DEFAULTS, background), DEFAULTS)
        found, numbers = corrected(pointed(found, wanted, DEFAULTS) if wanted else found, passed, DEFAULTS)
        if numbers:
            return tabulated(found, numbers, clips, recording, notes, DEFAULTS)
    raise NothingMoves


def _refuse_a_crowd(frames: list[np.ndarray], background: np.ndarray) -> None:
    steady = stabilised(frames, background, DEFAULTS)
    if max(crowd(steady[index], background, DEFAULTS) for index in range(len(steady))) > MOST_MATCHED:
        raise StoveError(
            f"a frame shows more than the limit of {MOST_MATCHED} objects; --crop to a part with fewer, or --point at "
            "those that matter"
        )


def _shapes_in(clips: Clips) -> list[Followed]:
    """Follow the shapes of plain colours, if the clips show such."""
    if (found := discover_shapes(clips.frames[clips.sample(frames_needed(clips.frames.shape[2:4]), 1)][:, 0])) is None:
        return []
    takes = [found.tracks(clip[:length]) for clip, length in zip(clips.frames, clips.lengths, strict=True)]

    def followed(shape: Shape, *own: Poses) -> Followed:
        places, angles, visible, _ = map(np.concatenate, zip(*own, strict=True))
        at = np.flatnonzero(np.isfinite(places))
        deviations = np.where(visible[at] > TRUSTED, found.jitter, shape.radius)
        known = angles[at], visible[at].clip(max=1), deviations, shape.outline, shape.radius
        return Followed(at, as_pairs(places[at]) - 0.5, np.zeros((len(at), 2)), *known)

    return list(map(followed, found.shapes, *takes))


def tabulated(
    found: Discovery, numbers: list[int], clips: Clips, recording: Recording, notes: list[str], settings: Settings
) -> Tracked:
    """Tabulate the objects that were found in footage, and say what is doubtful."""
    assert clips.source_frames is not None
    real, shape = clips.real_frames(), found.background.shape
    tracks = [Track.of(path, found.kinds, real[0], shape, settings) for path in found.paths]
    said = [
        f"Object {numbers[own]} {reason.format(numbers[other])}, in {_listed(at, clips.source_frames[real])}."
        for own, at, reason, other in doubts(found.paths, tracks, real[0], shape, settings)
    ]

    def followed(track: Track) -> Followed:
        places, angles, template = track.poses[:, :2], track.poses[:, 2], track.template
        deviations, shakes = track.deviations(noise_of([track]), settings), found.frames.shake(track.frames, places)
        outline, radius = template.outline, template.radius
        return Followed(track.frames, places, shakes, angles, track.visible, deviations, outline, radius)

    return _tabulated(dict(zip(numbers, map(followed, tracks), strict=True)), clips, recording, said, notes)


def _tabulated(
    objects: dict[int, Followed], clips: Clips, recording: Recording, said: list[str], notes: list[str]
) -> Tracked:
    """Convert objects in the clips to the source's pixels and frames."""
    assert clips.source_frames is not None
    real, framing = clips.real_frames(), recording.framing
    frames, takes = clips.source_frames[real], real[0]
    times = np.full(len(frames), np.nan) if clips.clock_times is None else clips.clock_times[real]
    # Where repeats were dropped, the frames' numbers are no even clock.
    steps = np.diff(frames)[np.diff(takes) == 0]
    clock = frames if recording.timing.resampled or not len(steps) else steps.mean() * np.arange(len(frames))

    def coordinates(places: np.ndarray) -> np.ndarray:
        return (2 * places + 1 - framing.size) / max(framing.size)

    def rows(number: int, track: Followed) -> pd.DataFrame:
        at, steady = track.frames, track.places
        stretches = pd.Series(np.cumsum(np.diff(at + takes[at], prepend=0) != 1))

        def rates(places: np.ndarray, by: np.ndarray) -> np.ndarray:
            return rates_of_change(pd.DataFrame(places), pd.Series(by[at]), stretches)

        own = pd.DataFrame({"frame": frames[at], "object": number, "time": times[at], "visible": track.visible})
        own[["x", "y"]] = framing.to_pixels(coordinates(steady + track.shakes))
        own[["across", "down"]] = framing.in_plane(coordinates(steady))
        own[["vx", "vy"]] = rates(framing.to_pixels(coordinates(steady)), clock)
        own["angle"] = track.angles if track.outline.corners else np.nan
        own["deviation"] = track.deviations / framing.scale
        if framing.metres:
            own[["x_m", "y_m"]] = metres = Units.of(recording).place(coordinates(steady))
            own[["vx_m_s", "vy_m_s"]] = rates(metres, times)
        return own

    radii = {number: track.radius / framing.scale for number, track in objects.items()}
    outlines = {number: track.outline.scaled(1 / framing.scale) for number, track in objects.items()}
    table = pd.concat([rows(*own) for own in objects.items()]).sort_values(["frame", "object"])
    return Tracked(completed(table), radii, said, notes, table[["across", "down"]].to_numpy(), outlines)


def _listed(indices: np.ndarray, numbers: np.ndarray) -> str:
    stretches = runs(np.isin(np.arange(len(numbers)), indices))
    spans = ["-".join(map(str, dict.fromkeys(numbers[[start, stop - 1]]))) for start, stop in stretches]
    more = f" and {len(spans) - LISTED} more stretches" if len(spans) > LISTED else ""
    return f"frame{'s' * (len(indices) > 1)} {', '.join(spans[:LISTED])}{more}"
