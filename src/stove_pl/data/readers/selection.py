"""Which frames of a source are wanted."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from stove_pl.data.readers.source import Frame, Source
from stove_pl.runtime.progress import frame_by_frame


@dataclass(frozen=True)
class Selection:
    start: int = 0  # the source's number of the first
    length: int | None = None  # at most so many, after skipping
    skip: int = 1  # every so many pictures are kept
    keep: tuple[str, ...] = ()  # of CHECKS: what is not to be looked for
    rate: float | None = None  # the pictures that the camera took in a second, if the user says so

    def frames(self, source: Source, label: str) -> Iterator[tuple[int, Frame]]:
        """With their indices among the source's. Those that will be skipped are still among them."""
        wanted = ((index, frame) for index, frame in enumerate(source.stream()) if frame.number >= self.start)
        return frame_by_frame(islice(wanted, self._most), label, self.count(source) or None)

    def count(self, source: Source) -> int:
        """Of `frames`, as far as the header tells."""
        return len(range(source.count or 0)[self.start :][: self._most])

    @property
    def _most(self) -> int | None:
        return None if self.length is None else min((self.length - 1) * self.skip + 1, sys.maxsize)
