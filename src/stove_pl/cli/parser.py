"""Parsing a command's arguments, among them any number of `--dotted.key=value` settings."""

import argparse
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

from stove_pl.config.presets import parse_value
from stove_pl.errors import StoveError, suggest

MODEL = "a shipped model's name, a run folder or a checkpoint"
IMPORTS = "modules or .py files that register parts of your own, separated by commas"
CUTS = ("crop", "start", "length", "keep", "size", "skip", "ignore", "corners", "sides", "ruler", "rate")
CUTS_OF_TABLES = ("columns", "link")


class Parser(argparse.ArgumentParser):
    """A command's parser takes the settings that begin with `settings`: "" for all, and None for none."""

    def __init__(
        self, command: str, description: str | None, settings: str | None = None, epilog: str | None = None
    ) -> None:
        self.flags: set[str] = set()
        self.settings = settings
        super().__init__(f"stove {command}", description=description, epilog=epilog, allow_abbrev=False)

    def add_argument(self, *names: str, **options: Any) -> argparse.Action:
        self.flags.update(name for name in names if name.startswith("--"))
        return super().add_argument(*names, **options)

    def option(self, flag: str, metavar: str, kind: Callable[[str], Any], text: str, **options: Any) -> None:
        """Declare a flag that takes a value."""
        self.add_argument(flag, metavar=metavar, type=kind, help=text, **options)

    def add_resizing(self) -> None:
        """Add the flags that `stove_pl.load` has as arguments."""
        self.option("--objects", "N", count, "use the model for another number of objects")
        self.option("--size", "N", count, "use it for frames of N pixels on the longer side")

    def add_imports(self) -> None:
        """Declare `--imports`, whose modules `parse` imports."""
        self.option("--imports", "LIST", names, IMPORTS, dest="modules")

    def error(self, message: str) -> NoReturn:
        raise StoveError(f"{message}; see '{self.prog} --help'")

    def parse(self, arguments: list[str]) -> argparse.Namespace:
        """Parse the declared arguments, and put the others into `settings`, by dotted key."""
        declared: list[str] = []
        settings, remaining = {}, iter(arguments)
        for argument in remaining:
            flag, equals, text = argument.partition("=")
            if re.match(r"-\.?\d", argument) and declared and declared[-1] in self.flags:
                declared[-1] += f"={argument}"  # argparse would take a list such as -5,0 for a flag
                continue
            if not flag.startswith("--") or flag in self.flags:
                declared.append(argument)
                continue
            if self.settings is None or not flag.startswith(f"--{self.settings}"):
                raise StoveError(f"unknown option '{flag}'; {suggest(flag, self.flags)}")
            if near := "." not in flag and get_close_matches(flag, self.flags, n=1, cutoff=0.8):
                raise StoveError(f"unknown option '{flag}'; did you mean '{near[0]}'?")
            if not equals and (text := next(remaining, "--")).startswith("--"):
                raise StoveError(f"'{flag}' has no value; write {flag}=VALUE, or see '{self.prog} --help'")
            settings[flag[2:]] = text
        parsed = self.parse_intermixed_args(declared)

        if getattr(parsed, "modules", None):
            from stove_pl.config.registry import import_modules

            with redirect_stdout(sys.stderr):  # whatever they print must not end up in JSON
                import_modules(parsed.modules)
        parsed.settings = {key: parse_value(text) for key, text in settings.items()}
        return parsed


def at_most(limit: int, kind: Callable[[str], int] | None = None) -> Callable[[str], int]:
    """Make the type of an argument that has a limit: a `count`, or another `kind` of number."""

    def number(text: str) -> int:
        if (value := (kind or count)(text)) > limit:
            raise argparse.ArgumentTypeError(f"it can be at most {limit:,}, not {value:,}")
        return value

    return number


def count(text: str) -> int:
    """Parse an argument that counts something."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of at least 1")
    return int(text)


def whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of at least 0")
    return int(text)


def wholes(text: str) -> list[int]:
    return [whole(number.strip()) for number in text.split(",")]


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def add_marks(parser: Parser) -> None:
    """Add the flags that say which objects are tracked, and where."""
    parser.option("--point", "X,Y[,FRAME]", point, "keep the object there; repeatable", action="append", default=[])
    passing = "that object's path must pass there; repeatable"
    parser.option("--anchor", "OBJECT,X,Y,FRAME", anchor, passing, action="append", default=[])
    parser.option("--anchors", "FILE", Path, "a table of those, with the columns frame, object, x and y")
    parser.option("--clip", "N", whole, "of a file with several (default: 0)", default=0)


def add_selection(parser: Parser) -> None:
    parser.option("--crop", "X,Y,W,H", _box, "the scene's place, in the video's pixels")
    parser.option("--start", "N", whole, "the first frame to use, from 0")
    parser.option("--length", "N", count, "use at most this many frames of a clip")
    parser.option("--keep", "LIST", _checks, "leave in: repeats, gaps, cuts, cards, fades, or all")
    parser.option("--rate", "FPS", float, "the rate it was filmed at (default: the file's)")
    parser.option("--columns", "LIST", names, "a table's, in place of its header, such as t,x1,y1,x2,y2")
    parser.option("--link", "DISTANCE", float, "join a table's detections that move less than this in a frame")


def add_framing(parser: Parser) -> None:
    """Add the flags that a model remembers of its training clips."""
    parser.option("--size", "N", count, "pixels on the longer side (default: what keeps the objects)")
    parser.option("--skip", "N", count, "keep every Nth frame (default: 1)")
    parser.option("--ignore", "X,Y,W,H", _box, "paint over this; repeatable", action="extend")
    parser.option("--corners", "X,Y,...", numbers, "a table's four, clockwise from its top left: see it from above")
    parser.option("--sides", "W,H", numbers, "that table's, in metres")
    parser.option("--ruler", "X,Y,X,Y,M", numbers, "two points that are M metres apart")


def cuts_of(given: argparse.Namespace) -> dict[str, Any]:
    """Give the settings of `data.video` that the flags give."""
    return {name: value for name in CUTS + CUTS_OF_TABLES if (value := getattr(given, name, None)) is not None}


def numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a list of numbers with commas between them") from None


def point(text: str) -> list[float]:
    """Parse X, Y and the frame."""
    if len(values := numbers(text)) not in (2, 3):
        raise argparse.ArgumentTypeError(f"'{text}' is not X,Y or X,Y,FRAME")
    return [*values, 0][:3]


def anchor(text: str) -> list[float]:
    if len(values := numbers(text)) != 4:
        raise argparse.ArgumentTypeError(f"'{text}' is not OBJECT,X,Y,FRAME")
    return values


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
