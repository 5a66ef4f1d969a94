"""Failures that the user can mend. The command line prints them as one line, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from signal import Signals


class StoveError(ValueError):
    """The input is bad, or a run has failed. The message names the cause and the remedy."""


class BadValue(StoveError):
    """A known setting has a value of the wrong type or range."""


class Diverged(StoveError):
    """The loss or the weights are no longer finite."""


class Stopped(StoveError):
    """A signal stopped the work, after its progress was saved."""

    def __init__(self, signal_number: int, when: str) -> None:
        super().__init__(f"stopped by {Signals(signal_number).name} {when}; run the same command to continue")
        self.signal_number, self.when = signal_number, when
        self.requeued = False  # whether SLURM will start the job again


class Unexplained(UserWarning):
    """A model was given frames that it does not explain, so its result may be wrong."""


class DoubtfulTrack(UserWarning):
    """A track may be wrong in some frames."""


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """End an error message with the nearest valid choice, or with all of them when none is near."""
    choices = sorted(choices)
    if nearest := get_close_matches(wrong, choices, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(choices)}" if choices else "there is none to choose from"


def missing_path(what: str, path: Path, names: Iterable[str] = ()) -> StoveError:
    """Give the error for a path that does not exist, with the nearest of its neighbours and of `names`."""
    neighbours = {entry.name: str(entry) for entry in path.parent.glob("*")} | {name: name for name in names}
    if nearest := get_close_matches(path.name, neighbours, n=1):
        return StoveError(f"{what} '{path}' does not exist; did you mean '{neighbours[nearest[0]]}'?")
    alternative = f", or choose from {', '.join(sorted(names))}" if names else ""
    return StoveError(f"{what} '{path}' does not exist; check the path{alternative}")


def check_exists(what: str, *paths: str | Path | None) -> None:
    for path in (Path(path).expanduser() for path in paths if path is not None):
        if not path.exists():
            raise missing_path(what, path)


def first_line(error: BaseException) -> str:
    """Cut another library's error short enough to quote in one of ours."""
    return str(error).strip().partition("\n")[0][:200] or type(error).__name__
