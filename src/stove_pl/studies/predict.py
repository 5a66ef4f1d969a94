"""`stove predict`: track a video, continue it, and write both to a file."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import torch

from stove_pl.config.schema import VideoConfig
from stove_pl.data import Clips
from stove_pl.data.cutting import selection_of
from stove_pl.data.for_models import read_for, sources_for
from stove_pl.data.framing import Box
from stove_pl.data.readers import Source
from stove_pl.data.recording import Timing
from stove_pl.errors import StoveError, suggest
from stove_pl.models import VideoModel
from stove_pl.models.inputs import counted
from stove_pl.models.stove import simulates
from stove_pl.perception.counting import warn
from stove_pl.perception.table_tracker import detections_at
from stove_pl.report.continuation import Continuation
from stove_pl.report.prediction_files import SUFFIXES, is_continuation, write_continuation
from stove_pl.runtime.outputs import check_replaceable
from stove_pl.state import Detections
from stove_pl.studies.between_steps import forecast_between_steps
from stove_pl.tracks import in_turn

ON_STEPS = 1e-4  # frames that miss the model's steps by a smaller share of one are on them
TABLE_JITTER = 0.1  # pixels: the deviation of a table's positions, for a model of videos

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """A request holds the arguments of `stove predict`."""

    video: Path
    steps: int
    clip: int = 0  # of a file that holds several
    cuts: VideoConfig = field(default_factory=VideoConfig)
    actions: Sequence[float] | None = None  # of the predicted steps; the numbers of continuous ones follow each other
    overlay: bool = False


def predict(model: VideoModel, request: Request, out: Path) -> str:
    """Write the file, and say what is in it."""
    out, suffix = out.expanduser(), out.suffix.lower()
    if suffix not in SUFFIXES:
        raise StoveError(f"cannot write a '{suffix}' file; {suggest(suffix, SUFFIXES)}")
    sources = sources_for(model, request.video, request.cuts)
    if suffix == ".csv" and not model.has_objects:
        raise StoveError("this model has no objects, and so no positions for a CSV file; write .gif, .mp4 or .npz")
    if request.overlay and (suffix not in (".gif", ".mp4") or not model.has_objects):
        raise StoveError("--overlay draws into a .gif or .mp4; write one, with a model that has objects")
    if out.exists() and out.samefile(request.video.expanduser()):
        raise StoveError(f"{out} is the video itself; choose another --out")
    check_replaceable(out, "an earlier prediction", is_continuation)
    if request.clip >= len(sources):
        raise StoveError(f"{request.video} has no clip {request.clip}; give a --clip from 0 to {len(sources) - 1}")
    source = sources[request.clip]
    result = _continue(model, sources if source.is_table else [source], request)
    write_continuation(out, result, request.overlay)
    return f"Tracked {sum(map(len, result.given))} frames of {source.name}, {_what_follows(result)}, and wrote {out}"


def _what_follows(result: Continuation) -> str:
    """Say how much was predicted. Objects that have left are not predicted."""
    steps = result.steps
    shown = steps if result.tracks is None else int(result.present[-steps:].any(1).sum())
    if shown == steps:
        return f"predicted {steps} more"
    if result.present[-steps - 1].any():
        return f"predicted {shown} more, after which all objects have left"
    there = result.frame_numbers()[result.present.any(1)]
    remedy = f"the last that shows an object is {there.max()}; end there with --length" if len(there) else "nor in any"
    return f"predicted none, since nothing is there in its last frame ({remedy})"


def _continue(model: VideoModel, sources: list[Source], request: Request) -> Continuation:
    """Track every take, and continue the last one that shows a velocity."""
    source, crop = sources[0], cast(Box, request.cuts.crop) or None
    clips, recording, notes = read_for(model, sources, selection_of(request.cuts), crop, one_step=False)
    for note in notes:
        log.info("%s.", note)
    if clips.lengths.max() < 2:
        raise StoveError(f"{source.name} has no two frames in a row; pass --keep all to use it as it is")
    last = np.flatnonzero(clips.lengths >= 2)[-1]
    takes = [clips.take(slice(n, n + 1)).during(0, clips.lengths[n]) for n in range(last + 1)]
    *earlier, frames = (torch.from_numpy(take.frames) for take in takes)
    detect = partial(_detections, model, source)
    covered = (model.backdrop.foreground(frames[0, -1:].movedim(-1, 1) / 255) > 0.5).float().mean()
    if not source.is_table and (covered == 1 or (covered == 0 and not model.counts)):  # or else all may have left
        raise StoveError(
            f"the last frame of {source.name} is blank or shows another scene: it has 0 objects, and the model "
            f"knows {model.spec.objects}; check --crop and --length"
        )
    actions = _actions(model, takes[-1], request)
    given, wanted = _moments(takes[-1], source, recording.timing, request.steps)
    if not np.allclose(np.diff(given), 1, atol=ON_STEPS, rtol=0):
        _announce_rates(model, source, recording.timing.step, wanted[0])
        future = forecast_between_steps(model, detect(takes[-1]), given, wanted)
    elif source.is_table and model.has_pixels:
        with model.inference():
            future = model.forecast_from(detect(takes[-1]), request.steps, None)
    else:
        future = model.forecast(takes[-1].given_to(model), request.steps, actions)
    warn(None if source.is_table else model.miscount(frames))
    times = [take.clock_times[0] for take in takes if take.clock_times is not None]
    return Continuation(
        model=model,
        source=source,
        recording=recording,
        numbers=[take.source_frames[0] for take in takes if take.source_frames is not None],
        times=np.concatenate(times) if times else None,
        given=[take[0].numpy() for take in (*earlier, frames)],
        tracks=None if future.seen is None else in_turn([*map(detect, takes[:-1]), future.seen]),
        moments=wanted,
        future=future,
        actions=None if actions is None else model.spec.action_space.as_tensor(actions[:, -request.steps :]),
    )


def _detections(model: VideoModel, source: Source, take: Clips) -> Detections:
    """Track a take. A table shows no appearance, so a model of videos takes its objects for ones of its first kind."""
    if not (source.is_table and model.has_pixels):
        return model.detect_clips(model.check(take.given_to(model), fewest=1))
    assert take.positions is not None and take.present is not None
    if not simulates(model) or not len((kinds := model.prototypes()).kind):
        raise StoveError(
            f"{source.name} is a table, and this model needs frames; give the video, or train on the table"
        )
    if not model.counts and (take.present.shape[2] != model.spec.objects or not take.present.all()):
        raise StoveError(
            f"this model needs all of its {model.spec.objects} objects in each frame, and {source.name} has others; "
            "choose frames that have them, or pass --objects"
        )
    positions = torch.from_numpy(np.where(take.present[..., None], take.positions, np.nan)).to(model.device)
    seen = detections_at(positions, kinds[[0] * positions.shape[2]], TABLE_JITTER * model.spec.pixel)
    return seen if model.counts else replace(seen, depth=None, visible=None, certainty=None)


def _moments(take: Clips, source: Source, timing: Timing, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Time the given and the predicted frames in steps since the last given one. The video keeps its last rate."""
    if take.clock_times is None:
        return np.arange(1.0 - take.lengths[0], 1), np.arange(1.0, steps + 1)
    given = (take.clock_times[0] - take.clock_times[0, -1]) / timing.step
    is_uneven = source.recording is not None and source.recording.timing.resampled
    onward = np.diff(given).mean() if is_uneven else -given[-2]
    return given, (1 if abs(onward - 1) <= ON_STEPS else onward) * np.arange(1.0, steps + 1)


def _announce_rates(model: VideoModel, source: Source, step: float, onward: float) -> None:
    """Announce the two rates, or refuse them where there are no tracks to move onto the model's steps."""
    rates = f"{source.name} ends at {1 / step / onward:.4g} frames a second, and the model steps at {1 / step:.4g}"
    if not model.renders_states or model.spec.actions:
        raise StoveError(f"{rates}; give a video of one steady rate like the model's, or its true one with --rate")
    log.info("%s. Its tracks are moved onto the model's steps, and the prediction back onto its frames.", rates)


def _actions(model: VideoModel, clip: Clips, request: Request) -> np.ndarray | None:
    """Give the video's actions, then those asked for. One action is held throughout, and the default is to rest."""
    if not model.spec.actions:
        return None if request.actions is None else np.array(request.actions)  # which the model refuses
    if clip.actions is None:
        raise StoveError("this model needs the actions that were taken in the video; give a clips file that has them")
    space = model.spec.action_space
    if clip.actions.shape[2:] != space.shape:
        raise StoveError(f"this model knows {counted(space)}, and the video has others; give clips of the model's task")
    later = np.ravel(request.actions or space.rest(model.resting_action))
    each = space.width if space.continuous else 1
    if len(later) not in (each, each * request.steps):
        one = "one" if each == 1 else each
        raise StoveError(
            f"--actions has {len(later)} entries; give {one} for each of the {request.steps} steps, or {one} for all"
        )
    later = np.broadcast_to(later.reshape(-1, *space.shape), (request.steps, *space.shape))
    return np.concatenate([clip.actions[0], later])[None]
