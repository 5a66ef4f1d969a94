"""The commands that take a user's own video."""

import argparse
from pathlib import Path

from stove_pl.cli.parser import IMPORTS, MODEL, Parser, at_most, count, names, whole, wholes
from stove_pl.config.limits import MOST_FRAMES
from stove_pl.errors import suggest

VIDEO = "a GIF, MP4 or other video, a folder of frames, .npy, .npz, or the STOVE authors' .pkl"


def import_(arguments: list[str]) -> None:
    """Turn videos into a clips file to train on."""
    parser = Parser("import", import_.__doc__)
    parser.add_argument("videos", nargs="+", metavar="VIDEO", type=Path, help=VIDEO)
    parser.add_argument("--out", metavar="CLIPS.npz", type=Path, required=True, help="the file to write")
    parser.add_argument("--size", metavar="N", type=count, help="pixels on the longer side (default: at most 96)")
    parser.add_argument("--skip", metavar="N", type=count, default=1, help="keep every Nth frame (default: 1)")
    _add_cuts(parser)
    given = parser.parse(arguments)

    from stove_pl.data.clips import check_new_file
    from stove_pl.data.importing import import_videos
    from stove_pl.data.readers.gather import Selection
    from stove_pl.report.animation import contact_sheet
    from stove_pl.runtime.files import write_bytes

    out = check_new_file(given.out)
    selection = Selection(given.start, given.length, given.keep)
    clips, summary = import_videos(given.videos, out, given.crop, given.size, given.skip, selection)
    write_bytes(sheet := out.with_suffix(".sheet.png"), contact_sheet(clips))
    print(f"{summary}\nContact sheet: {sheet}")


def predict(arguments: list[str]) -> None:
    """Track the objects in a video and predict how it goes on."""
    parser = Parser("predict", predict.__doc__, epilog="The model applies the crop and scale of its training clips.")
    parser.add_argument("model", metavar="MODEL", help=MODEL)
    parser.add_argument("video", metavar="VIDEO", type=Path, help=VIDEO)
    parser.add_argument(
        "--steps", metavar="N", type=at_most(MOST_FRAMES), default=92, help="frames to predict (default: 92)"
    )
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="a .gif, .mp4, .npz or .csv")
    parser.add_argument("--clip", metavar="N", type=whole, default=0, help="of a file with several (default: 0)")
    parser.add_argument(
        "--actions", metavar="LIST", type=wholes, help="one for each step or one for all (default: rest)"
    )
    parser.add_argument("--imports", metavar="LIST", type=names, default=[], help=IMPORTS)
    parser.add_resizing()
    _add_cuts(parser)
    given = parser.parse(arguments)

    from stove_pl.config.registry import import_modules
    from stove_pl.data.readers.gather import Selection
    from stove_pl.studies.predict import Request
    from stove_pl.studies.predict import predict as workflow
    from stove_pl.training.checkpoint import load

    import_modules(given.imports)
    selection = Selection(given.start, given.length, given.keep)
    request = Request(given.video, given.steps, given.clip, selection, given.crop, given.actions)
    print(workflow(load(given.model, objects=given.objects, size=given.size), request, given.out))


def _add_cuts(parser: Parser) -> None:
    parser.add_argument("--crop", metavar="X,Y,W,H", type=_box, help="the scene's place, in the video's pixels")
    parser.add_argument("--start", metavar="N", type=whole, default=0, help="the first frame to use, from 0")
    parser.add_argument("--length", metavar="N", type=count, help="use at most this many frames of a clip")
    parser.add_argument(
        "--keep", metavar="LIST", type=_checks, default=(), help="leave in: repeats, gaps, cuts, cards, fades, or all"
    )


def _checks(text: str) -> tuple[str, ...]:
    from stove_pl.data.takes import CHECKS

    if unknown := [name for name in names(text) if name not in (*CHECKS, "all")]:
        raise argparse.ArgumentTypeError(
            f"there are no '{unknown[0]}' to keep; {suggest(unknown[0], [*CHECKS, 'all'])}"
        )
    return CHECKS if "all" in names(text) else tuple(names(text))


def _box(text: str) -> tuple[int, ...]:
    if len(box := wholes(text)) != 4 or 0 in box[2:]:
        raise argparse.ArgumentTypeError(f"'{text}' is not X,Y,W,H with a width and height above 0")
    return tuple(box)
