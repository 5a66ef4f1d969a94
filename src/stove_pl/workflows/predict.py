"""`stove predict`: track a video, continue it, and write both to a file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import torch

from stove_pl.checkpoint import Checkpoint, locate
from stove_pl.data import Clips
from stove_pl.data.spool import Spool
from stove_pl.errors import StoveError, suggest
from stove_pl.files import atomic_write
from stove_pl.framing import Box, Framing
from stove_pl.models import Prediction, Stove
from stove_pl.report.animation import captioned
from stove_pl.report.streams import RATE, write_gif, write_mp4
from stove_pl.sources import Source, open_sources
from stove_pl.sources.gather import gather
from stove_pl.state import Objects, VideoSpec

PREDICTION_FORMAT = 1
SUFFIXES = (".gif", ".mp4", ".npz", ".csv")
DRAWN_AT_ONCE = 64


@dataclass(frozen=True)
class Request:
    video: Path
    steps: int
    clip: int = 0  # of a file that holds several
    start: int = 0
    length: int | None = None
    crop: Box | None = None
    actions: list[int] | None = None  # of the predicted steps


@dataclass(frozen=True)
class Continuation:
    model: Stove
    framing: Framing
    first_frame: int  # in the source
    given: np.ndarray  # (T, H, W, C) uint8
    tracks: Objects  # (1, T, O, ...)
    future: Prediction  # of one sequence, not yet drawn

    def drawn(self) -> Iterator[np.ndarray]:
        for positions in self.future.positions.split(DRAWN_AT_ONCE, dim=1):
            yield from (255 * self.model.film(positions, self.tracks[:, -1])[0]).round().byte().numpy()


def predict(model: str, request: Request, out: Path) -> str:
    """Write the file, and say what is in it."""
    out, suffix = out.expanduser(), out.suffix.lower()
    if suffix not in SUFFIXES:
        raise StoveError(f"cannot write a '{suffix}' file; {suggest(suffix, SUFFIXES)}")
    trained, sources = Checkpoint.read(locate(model)), open_sources(request.video)
    if out.exists() and out.samefile(request.video.expanduser()):
        raise StoveError(f"{out} is the video itself; choose another --out")
    if request.clip >= len(sources):
        raise StoveError(f"{request.video} has no clip {request.clip}; give a --clip from 0 to {len(sources) - 1}")
    source = sources[request.clip]
    result = _continue(trained.model, source, _framing(trained, source, request.crop), request)
    with atomic_write(out) as file:
        if suffix == ".csv":
            _write_csv(file, result)
        elif suffix == ".npz":
            _write_npz(file, result)
        else:
            given = (captioned(frame, f"given, frame {n + 1}") for n, frame in enumerate(result.given))
            drawn = (captioned(frame, f"predicted, step {n + 1}") for n, frame in enumerate(result.drawn()))
            rate = source.rate / result.framing.skip if source.rate else RATE
            (write_gif if suffix == ".gif" else write_mp4)(file, chain(given, drawn), rate)
    return f"Tracked {len(result.given)} frames of {source.name}, predicted {request.steps} more, and wrote {out}"


def _framing(trained: Checkpoint, source: Source, crop: Box | None) -> Framing:
    """The framing of the model's training clips, for a video like their source. Others must have their proportions."""
    spec, own = trained.model.spec, trained.framing
    size = spec.width, spec.height
    if crop is None and own is not None and source.size == own.source:
        # A clips file has had its frames skipped already.
        return replace(own, skip=1) if source.size == size and ".npz" in source.name.lower() else own
    cropped = own is not None and min(np.divide(own.crop[2:], own.source)) < 0.95
    imported = crop is None and source.size == size
    framing = Framing.of(source.size, crop, max(size), 1 if own is None or imported else own.skip)
    if framing.size != size or (cropped and crop is None and not imported):
        width, height = own.source if own else size
        raise StoveError(
            f"{source.name} is {source.size[0]} x {source.size[1]}, but the model knows videos of {width} x {height}; "
            f"give the scene's place with --crop X,Y,W,H, in the proportions {size[0]}:{size[1]}"
        )
    return framing


def _continue(model: Stove, source: Source, framing: Framing, request: Request) -> Continuation:
    clip = gather([source], framing, request.start, request.length)
    frames = torch.from_numpy(_with_channels(clip.frames, model.spec, source.name))
    if (model.backdrop.foreground(frames[0, -1:].movedim(-1, 1) / 255) > 0.5).float().mean() in (0, 1):
        raise StoveError(f"the last frame of {source.name} is blank or shows another scene; check --crop and --length")
    tracks = model.follow(frames).draw(sample=False)
    future = model.predict(frames, request.steps, _actions(model, clip, request), render=False)
    return Continuation(model, framing, request.start, frames[0].numpy(), tracks, future)


def _with_channels(frames: np.ndarray, spec: VideoSpec, name: str) -> np.ndarray:
    if frames.shape[-1] > spec.channels:
        raise StoveError(f"{name} is in colour, but the model has only seen grey; convert it, or train on such videos")
    return frames if frames.shape[-1] == spec.channels else frames.repeat(3, axis=-1)


def _actions(model: Stove, clip: Clips, request: Request) -> np.ndarray | None:
    """The video's own, then those asked for. One action is held throughout; the default is to rest."""
    if not model.spec.actions:
        return None if request.actions is None else np.array(request.actions)  # which the model refuses
    if clip.actions is None:
        raise StoveError("this model needs the actions that were taken in the video; give a clips file that has them")
    later = request.actions or [int(model.rest)]
    if len(later) not in (1, request.steps):
        raise StoveError(
            f"--actions has {len(later)} entries; give one for each of the {request.steps} steps, or one for all"
        )
    return np.concatenate([clip.actions[0], np.broadcast_to(later, request.steps)])[None]


def _write_csv(file: BinaryIO, result: Continuation) -> None:
    file.write(b"frame,object,x,y,kind\n")
    positions = torch.cat([result.tracks.position, result.future.positions], dim=1)[0].numpy()
    for step, objects in enumerate(result.framing.to_pixels(positions)):
        frame, kind = (
            result.first_frame + step * result.framing.skip,
            "tracked" if step < len(result.given) else "predicted",
        )
        file.writelines(f"{frame},{index},{x:.3f},{y:.3f},{kind}\n".encode() for index, (x, y) in enumerate(objects))


def _write_npz(file: BinaryIO, result: Continuation) -> None:
    future, spool = result.future, Spool()
    for frame in result.drawn():
        spool.append(frame)
    arrays: dict[str, Any] = {
        "format": PREDICTION_FORMAT,
        "tracks": result.tracks.position.numpy(),
        "positions": future.positions.numpy(),
        "frames": spool.mapped((*future.positions.shape[:2], *result.given.shape[1:])),
    }
    if future.rewards is not None:
        arrays["rewards"] = future.rewards.numpy()
    np.savez_compressed(file, **arrays)
