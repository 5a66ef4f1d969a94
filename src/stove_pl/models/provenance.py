"""Where a model comes from. A checkpoint stores this beside the weights."""

import time
from dataclasses import dataclass, field
from typing import Any

from stove_pl.config.schema import Config
from stove_pl.formats.checkpoints import CHECKPOINT_FORMAT


@dataclass
class Provenance:
    config: Config
    recording: dict[str, Any] | None = None  # the training clips' `Recording` as plain data, if they were imported
    data_digest: str | None = None  # the name of their content, if they are a user's own
    step: int = 0  # of the optimiser, over all stages
    stages_done: int = 0  # of the config's, under `stove train`
    seconds: float = 0.0  # that training has taken
    processor_seconds: float = 0.0  # the same in processor time, over all threads of rank 0
    hardware: dict[str, Any] | None = None  # the device, precision and ranks that it was last trained with
    _clocks: tuple[float, float] | None = field(default=None, init=False, repr=False, compare=False)

    def start_clock(self, clocks: tuple[float, float] | None = None) -> None:
        """Count the time from now on, or from an earlier reading of `clocks()`."""
        self._clocks = clocks or self.clocks()

    def read_clock(self) -> None:
        """Add the time since the start or the last reading."""
        if self._clocks is not None:
            (then, processor_then), self._clocks = self._clocks, self.clocks()
            self.seconds += self._clocks[0] - then
            self.processor_seconds += self._clocks[1] - processor_then

    @staticmethod
    def clocks() -> tuple[float, float]:
        return time.monotonic(), time.process_time()

    def content(self) -> dict[str, Any]:
        """Give it as plain data. Nothing in it makes a reader import a module."""
        origin = {"config": self.config.stored(), "recording": self.recording, "data_digest": self.data_digest}
        return {"format": CHECKPOINT_FORMAT, **origin, "hardware": self.hardware, **self.progress()}

    def progress(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("step", "stages_done", "seconds", "processor_seconds")}
