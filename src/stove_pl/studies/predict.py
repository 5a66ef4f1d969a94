"""`stove predict`: track a video, continue it, and write both to a file."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch

from stove_pl.data import Clips
from stove_pl.data.framing import Box, Framing
from stove_pl.data.readers import Source, open_sources
from stove_pl.data.readers.gather import Selection, gather
from stove_pl.errors import StoveError, suggest
from stove_pl.models import VideoModel
from stove_pl.models.inputs import counted
from stove_pl.models.perception.counting import warn
from stove_pl.models.tracking.presence import in_turn
from stove_pl.report.continuation import Continuation
from stove_pl.report.prediction_files import SUFFIXES, is_continuation, write_continuation
from stove_pl.state import VideoSpec
from stove_pl.training.checkpoint import provenance_of
from stove_pl.training.run_folder import check_replaceable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    video: Path
    steps: int
    clip: int = 0  # of a file that holds several
    selection: Selection = field(default_factory=Selection)
    crop: Box | None = None
    actions: Sequence[float] | None = None  # of the predicted steps; the numbers of continuous ones follow each other
    overlay: bool = False


def predict(model: VideoModel, request: Request, out: Path) -> str:
    """Write the file, and say what is in it."""
    out, suffix = out.expanduser(), out.suffix.lower()
    if suffix not in SUFFIXES:
        raise StoveError(f"cannot write a '{suffix}' file; {suggest(suffix, SUFFIXES)}")
    sources = open_sources(request.video)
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
    result = _continue(model, source, _framing(model, source, request.crop), request)
    write_continuation(out, result, request.overlay)
    tracked = sum(map(len, result.given))
    return f"Tracked {tracked} frames of {source.name}, predicted {request.steps} more, and wrote {out}"


def _framing(model: VideoModel, source: Source, crop: Box | None) -> Framing:
    """The framing of the model's training clips, for a video like their source. Others must have their proportions."""
    spec, stored = model.spec, provenance_of(model).framing
    own = Framing(**stored) if stored else None
    size = spec.width, spec.height
    if crop is None and own is not None and source.size == own.source:
        return replace(own, skip=max(own.skip // source.skip, 1))
    cropped = own is not None and (bool(own.corners) or min(np.divide(own.crop[2:], own.source)) < 0.95)
    imported = crop is None and source.size == size
    framing = Framing.of(source.size, crop, max(size), 1 if own is None or imported else own.skip)
    if framing.size != size or (cropped and crop is None and not imported):
        width, height = own.source if own else size
        raise StoveError(
            f"{source.name} is {source.size[0]} x {source.size[1]}, but the model knows videos of {width} x {height}; "
            f"give the scene's place with --crop X,Y,W,H, in the proportions {size[0]}:{size[1]}"
        )
    return framing if own is None else replace(framing, metres=own.metres, frame_rate=own.frame_rate, slowed=own.slowed)


def _continue(model: VideoModel, source: Source, framing: Framing, request: Request) -> Continuation:
    """Every take is tracked, and the last one that shows a velocity is continued."""
    clips, notes = gather([source], framing, request.selection)
    for note in notes:
        log.info("%s.", note)
    if clips.lengths.max() < 2:
        raise StoveError(f"{source.name} has no two frames in a row; pass --keep all to use it as it is")
    last = np.flatnonzero(clips.lengths >= 2)[-1]
    takes = [clips.take(slice(n, n + 1)).during(0, clips.lengths[n]) for n in range(last + 1)]
    *earlier, frames = (torch.from_numpy(_with_channels(take.frames, model.spec, source.name)) for take in takes)
    covered = (model.backdrop.foreground(frames[0, -1:].movedim(-1, 1) / 255) > 0.5).float().mean()
    if covered == 1 or (covered == 0 and not model.spec.kinds):  # in a camera's video, all objects may have left
        raise StoveError(
            f"the last frame of {source.name} is blank or shows another scene: it has 0 objects, and the model "
            f"knows {model.spec.objects}; check --crop and --length"
        )
    given = frames if model.has_pixels else takes[-1].true_states()
    actions = _actions(model, takes[-1], request)
    future = model.forecast(given, request.steps, actions)
    warn(model.miscount(frames))
    tracks = None
    if future.seen is not None:
        tracks = in_turn([*map(model.detect_clips, earlier), future.seen])
    numbers = [take.source_frames[0] for take in takes if take.source_frames is not None]
    times = [take.source_times[0] for take in takes if take.source_times is not None]
    return Continuation(
        model=model,
        source=source,
        framing=framing,
        numbers=numbers,
        times=np.concatenate(times) if times else None,
        given=[take[0].numpy() for take in (*earlier, frames)],
        tracks=tracks,
        steps=request.steps,
        future=future,
        actions=None if actions is None else model.spec.action_space.as_tensor(actions[:, -request.steps :]),
    )


def _with_channels(frames: np.ndarray, spec: VideoSpec, name: str) -> np.ndarray:
    if frames.shape[-1] > spec.channels:
        raise StoveError(f"{name} is in colour, but the model has only seen grey; convert it, or train on such videos")
    return frames if frames.shape[-1] == spec.channels else frames.repeat(3, axis=-1)


def _actions(model: VideoModel, clip: Clips, request: Request) -> np.ndarray | None:
    """The video's own, then those asked for. One action is held throughout; the default is to rest."""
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
