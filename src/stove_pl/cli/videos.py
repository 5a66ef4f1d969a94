"""The commands that make clips, and those that track or continue a video."""

from pathlib import Path

from stove_pl.cli.mistakes import checked_early
from stove_pl.cli.parser import (
    IMPORTS,
    MODEL,
    Parser,
    add_framing,
    add_marks,
    add_selection,
    at_most,
    cuts_of,
    numbers,
    whole,
)
from stove_pl.config.limits import MOST_FRAMES
from stove_pl.config.schema import VideoConfig
from stove_pl.config.validation import validate
from stove_pl.errors import check_exists
from stove_pl.runtime.checkpoints import check_model_exists
from stove_pl.runtime.tuning import keep_freed_memory, quick_imports

VIDEO = "a GIF, MP4 or other video, a folder of frames, .npy, .npz, the STOVE authors' .pkl, or a table of tracks"


def track(arguments: list[str]) -> None:
    """Find the objects in a video and write their tracks, with no model."""
    parser = Parser("track", track.__doc__, epilog="A numbered picture of what was found is written beside the file.")
    parser.add_argument("video", metavar="VIDEO", type=Path, help=VIDEO)
    parser.option("--out", "FILE", Path, "a table as .csv or .npz, or an overlay as .mp4 or .gif", required=True)
    add_marks(parser)
    add_selection(parser)
    add_framing(parser)
    given = parser.parse(arguments)
    check_exists("the video", given.video)
    check_exists("the table", given.anchors)

    with quick_imports():
        from stove_pl.studies.track import track_to_file

    keep_freed_memory()
    cuts = validate(VideoConfig, cuts_of(given), "--")
    print(track_to_file(given.video, given.out, cuts, given.point, given.anchor, given.anchors, given.clip))


def import_(arguments: list[str]) -> None:
    """Turn videos into a clips file to train on."""
    parser = Parser("import", import_.__doc__)
    parser.add_argument("videos", nargs="+", metavar="VIDEO", type=Path, help=VIDEO)
    parser.option("--out", "CLIPS.npz", Path, "the file to write", required=True)
    add_selection(parser)
    add_framing(parser)
    given = parser.parse(arguments)
    check_exists("the video", *given.videos)

    from stove_pl.data.clips_file import check_new_file
    from stove_pl.data.importing import import_videos
    from stove_pl.report.animation import contact_sheet
    from stove_pl.runtime.files import write_bytes

    out = check_new_file(given.out)
    clips, summary = import_videos(given.videos, out, validate(VideoConfig, cuts_of(given), "--"))
    write_bytes(sheet := out.with_suffix(".sheet.png"), contact_sheet(clips))
    print(f"{summary}\nContact sheet: {sheet}")


def predict(arguments: list[str]) -> None:
    """Track the objects in a video and predict how it goes on."""
    parser = Parser("predict", predict.__doc__, epilog="The model applies the crop and scale of its training clips.")
    parser.add_argument("model", metavar="MODEL", help=MODEL)
    parser.add_argument("video", metavar="VIDEO", type=Path, help=VIDEO)
    parser.option("--steps", "N", at_most(MOST_FRAMES), "frames to predict (default: 92)", default=92)
    parser.option("--out", "FILE", Path, "a .gif, .mp4, .npz or .csv", required=True)
    parser.option("--clip", "N", whole, "of a file with several (default: 0)", default=0)
    actions = "one for each step or one for all; a continuous one is all its numbers (default: rest)"
    parser.option("--actions", "LIST", numbers, actions)
    parser.add_imports()
    parser.add_resizing()
    parser.add_argument(
        "--overlay", action="store_true", help="draw tracks, masks and the predicted path over the video itself"
    )
    add_selection(parser)
    given = parser.parse(arguments)
    check_model_exists(given.model)
    check_exists("the video", given.video)

    from stove_pl.data.cutting import check_cuts
    from stove_pl.studies.predict import Request
    from stove_pl.studies.predict import predict as workflow
    from stove_pl.training.checkpoint import load

    check_cuts(cuts := validate(VideoConfig, cuts_of(given) | {"size": None}, "--"))
    request = Request(given.video, given.steps, given.clip, cuts, given.actions, given.overlay)
    print(workflow(load(given.model, objects=given.objects, size=given.size), request, given.out))


def generate(arguments: list[str]) -> None:
    """Simulate a scene into a clips file."""
    epilog = "Data settings are flags too, such as --data.train=100, --data.length=50 or --data.scene.objects=4."
    parser = Parser("generate", generate.__doc__, settings="data.", epilog=epilog)
    parser.add_argument("presets", nargs="+", metavar="SCENE", help="a scene's preset, then overlays or YAML files")
    parser.option("--out", "CLIPS.npz", str, "the file to write", required=True)
    parser.add_argument("--split", choices=["train", "validation", "test"], default="train", help="(default: train)")
    parser.option("--seed", "N", str, "the same as --data.seed")
    parser.option("--imports", "LIST", str, IMPORTS)
    given = parser.parse(arguments)
    named = {key: value for key, value in {"data.seed": given.seed, "imports": given.imports}.items() if value}
    checked_early(presets := [*given.presets, given.settings | named])

    from stove_pl.studies.generate import write_split

    clips, length, height, width, _ = write_split(presets, given.split, given.out)
    print(f"Wrote {clips} clips of {length} frames, {width} x {height} pixels, to {given.out}")
