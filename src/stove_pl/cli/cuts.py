"""The flags that cut a video, which `import`, `train` and `predict` share."""

import argparse
from typing import Any

from stove_pl.cli.parser import Parser, count, names, whole, wholes
from stove_pl.errors import suggest

CUTS = ("crop", "start", "length", "keep", "size", "skip", "ignore", "corners", "sides", "ruler", "rate")


def add_selection(parser: Parser) -> None:
    parser.option("--crop", "X,Y,W,H", _box, "the scene's place, in the video's pixels")
    parser.option("--start", "N", whole, "the first frame to use, from 0")
    parser.option("--length", "N", count, "use at most this many frames of a clip")
    parser.option("--keep", "LIST", _checks, "leave in: repeats, gaps, cuts, cards, fades, or all")
    parser.option("--rate", "FPS", float, "the rate it was filmed at (default: the file's)")


def add_framing(parser: Parser) -> None:
    """What a model remembers of its training clips."""
    parser.option("--size", "N", count, "pixels on the longer side (default: what keeps the objects)")
    parser.option("--skip", "N", count, "keep every Nth frame (default: 1)")
    parser.option("--ignore", "X,Y,W,H", _box, "paint over this; repeatable", action="extend")
    parser.option("--corners", "X,Y,...", numbers, "a table's four, clockwise from its top left: see it from above")
    parser.option("--sides", "W,H", numbers, "that table's, in metres")
    parser.option("--ruler", "X,Y,X,Y,M", numbers, "two points that are M metres apart")


def cuts_of(given: argparse.Namespace) -> dict[str, Any]:
    """The settings of `data.video` that the flags give."""
    return {name: value for name in CUTS if (value := getattr(given, name, None)) is not None}


def numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a list of numbers with commas between them") from None


def point(text: str) -> list[float]:
    """X, Y and the frame."""
    if len(values := numbers(text)) not in (2, 3):
        raise argparse.ArgumentTypeError(f"'{text}' is not X,Y or X,Y,FRAME")
    return [*values, 0][:3]


def _checks(text: str) -> tuple[str, ...]:
    from stove_pl.data.takes import CHECKS

    if unknown := [name for name in names(text) if name not in (*CHECKS, "all")]:
        raise argparse.ArgumentTypeError(
            f"there are no '{unknown[0]}' to keep; {suggest(unknown[0], [*CHECKS, 'all'])}"
        )
    return tuple(names(text))


def _box(text: str) -> tuple[int, ...]:
    if len(box := wholes(text)) != 4 or 0 in box[2:]:
        raise argparse.ArgumentTypeError(f"'{text}' is not X,Y,W,H with a width and height above 0")
    return tuple(box)
