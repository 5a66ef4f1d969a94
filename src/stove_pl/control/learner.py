"""What `stove control` asks of each way to spend its samples, one round at a time."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

ROUNDS_FORMAT = 1
Round = dict[str, Any]  # samples, reward, standard_error, episodes, and seconds so far


def seconds_so_far(curve: list[Round]) -> float:
    return curve[-1]["seconds"] if curve else 0.0


class Learner(ABC):
    """A learner is built from the config, the task, an arena for it and the run's folder."""

    label: str
    result: Path  # the file that it ends with
    gif: Path | None = None  # and any episodes that it shows

    @property
    def rest(self) -> int:
        """Give the discrete action that does least."""
        return 0

    @abstractmethod
    def resume(self) -> list[Round]:
        """Take up what `save` stored, and give the rounds so far."""

    @abstractmethod
    def save(self, curve: list[Round]) -> None:
        """Store the rounds so far, and all that the next one needs."""

    @abstractmethod
    def next_round(self, curve: list[Round]) -> Round | None:
        """Run the next round, or give None once the samples are spent."""

    def conclude(self) -> Round:
        """Give the final scores, where they are not those of the last round."""
        return {}
